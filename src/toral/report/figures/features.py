"""Features against an angle. One that was fitted to them makes even noise look tuned."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import gaussian_filter

from toral.estimators.parameters import check_count, check_range
from toral.recording.choice import unique_names
from toral.recording.convert import as_recording, paired_recording
from toral.report.colors import DIVERGING, INK, OTHER, color_of_feature
from toral.report.curves import Sectors, bins_per_second, by_sector, strongest_features
from toral.report.figures.canvas import (
    Axes,
    angle_axis,
    axes_or_new,
    check_same_rows,
    color_map,
    degrees,
    matplotlib,
    square_of_angles,
)

_MOST_CURVES, _MOST_NAMES = 10, 80  # A new figure grows to hold so many names.
_NAME_POINTS = 5, 8  # the least size of a name's letters, and the usual one
_DASHES, _MIN_COLOR_DISTANCE = ("-", "--", ":", "-."), 0.2
_MAP_SMOOTHING = 1.0  # in bins
_MAPS_ACROSS = 4


class _Features(NamedTuple):
    sectors: Sectors
    names: list[str]
    label: str  # of their means


def tuning_curves(
    X: ArrayLike, angle: ArrayLike, *, bins: int = 24, strongest: int | None = None,
    rate: float | None = None, ax: Axes = None,
) -> Axes:  # fmt: skip
    """The mean of each feature, such as a neuron's rate, in each sector of an angle.

    Up to ten features are drawn as curves, and more as by `heat_map`. An angle that was fitted to
    the same features makes even noise look tuned, so the curves are no evidence for a circle.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features) or (n_samples,)
        A feature's name, or else its number, labels its curve and sets its colour. NaN is left out.
    angle : array-like of shape (n_samples,)
    bins : int, default=24
    strongest : int, optional
        Draw only this many features: those that `toral.tuning` puts first.
    rate : float, optional
        Rows a second, to show counts in Hz. Spikes that come with their times need none.
    ax : matplotlib Axes, optional
    """
    features = _features(X, degrees(angle, 1, "angle"), bins, strongest, rate)
    if len(features.names) > _MOST_CURVES:
        return _image(features, ax)
    ax, colors = axes_or_new(ax, (5.5, 4)), np.array(list(map(color_of_feature, features.names)))
    around = np.arange(-1, bins + 1)  # one more sector at each end, to run across the seam
    curves = ax.plot((around + 0.5) * 360 / bins, features.sectors.means.T[around % bins])
    for j, curve in enumerate(curves):
        n_alike = np.sum(np.linalg.norm(colors[:j] - colors[j], axis=1) < _MIN_COLOR_DISTANCE)
        curve.set(color=tuple(colors[j]), linestyle=_DASHES[n_alike % len(_DASHES)])
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    legend = ax.legend(curves, ["name"] * len(curves), **beside)
    # Set afterwards, since matplotlib gives "_" and "$" in a label meanings of its own.
    for text, name in zip(legend.get_texts(), features.names, strict=True):
        text.set(text=name, parse_math=False)
    return _against_angle(ax, features.label)


def heat_map(
    X: ArrayLike, angle: ArrayLike, *, bins: int = 24, strongest: int | None = None, ax: Axes = None
) -> Axes:
    """Each feature's tuning curve as a row of an image, standardised and in the order of peaks.

    The parameters are those of `tuning_curves`. Sorting draws a diagonal even through noise. The
    rows are named if the axes are tall enough.
    """
    return _image(_features(X, degrees(angle, 1, "angle"), bins, strongest), ax)


def rate_maps(
    X: ArrayLike, angles: ArrayLike, *, bins: int = 24, strongest: int = 12,
    rate: float | None = None, ax: Any = None,
) -> Any:  # fmt: skip
    """The mean of each feature, such as a grid cell's rate, over the flat torus of two angles.

    Each map is smoothed by a Gaussian of one bin, across the seams too. It is grey where no row
    lies near. As for `tuning_curves`, it is no evidence for a torus.

    Parameters
    ----------
    X, bins, rate
        As for `tuning_curves`.
    angles : array-like of shape (n_samples, 2)
    strongest : int, default=12
        Of more features, draw those whose maps hold the largest share of their variance.
    ax : matplotlib Axes or a sequence of them, optional
        One for each map.

    Returns
    -------
    `ax`, or else an array of new axes, one for each map.
    """
    sectors, names, label = _features(X, degrees(angles, 2), bins, None, rate)
    counts = sectors.counts.reshape(-1, bins, bins)

    def smoothed(values: NDArray) -> NDArray[np.float64]:
        sums, weights = (
            gaussian_filter(v, _MAP_SMOOTHING, mode="wrap", radius=2, axes=(1, 2))
            for v in (np.nan_to_num(values).reshape(counts.shape) * counts, counts)
        )
        return np.asarray(sums / np.where(weights > 0, weights, np.nan))

    most = check_count("strongest", strongest, 1) if ax is None else np.size(ax)
    merits = np.nansum(counts * smoothed(sectors.scores) ** 2, axis=(1, 2))
    chosen = np.argsort(-merits, kind="stable")[:most] if len(names) > most else range(len(names))
    panels = np.ravel(ax)[: len(chosen)] if ax is not None else _grid_of_axes(len(chosen))
    colors, maps = matplotlib("pyplot").get_cmap("viridis"), smoothed(sectors.means)
    for j, panel in zip(chosen, panels, strict=True):
        image = panel.imshow(
            maps[j], colors.with_extremes(bad=OTHER), origin="lower", extent=(0, 360, 0, 360)
        )
        panel.figure.colorbar(image, cax=panel.inset_axes((1.04, 0, 0.05, 1)), label=label)
        panel.set_title(names[j], parse_math=False, fontsize="medium")
        square_of_angles(panel, "first angle", "second angle")
        if ax is None:
            panel.label_outer()
    return panels if ax is None else ax


def _grid_of_axes(count: int) -> NDArray:
    across = min(count, _MAPS_ACROSS)
    down = -(-count // across)
    figure = matplotlib("pyplot").figure(figsize=(3.1 * across, 2.5 * down), layout="constrained")
    return np.array([figure.add_subplot(down, across, j + 1) for j in range(count)])


def waveform(signal: ArrayLike, angle: ArrayLike, *, bins: int = 60, ax: Axes = None) -> Axes:
    """The mean of one channel over a turn, with one standard deviation to each side.

    The axis runs from -180° to 180°, since `TemporalCoordinates` puts the peak at 0°.

    Parameters
    ----------
    signal, angle : array-like of shape (n_samples,)
    bins : int, default=60
    ax : matplotlib Axes, optional
    """
    sectors, _, label = _features(
        as_recording(signal, series=True), degrees(angle, 1, "angle"), bins
    )
    if len(sectors.means) > 1:
        raise ValueError(f"signal has {len(sectors.means):,} columns. Choose one, as in X[:, 0].")
    places = (np.arange(-bins, bins) + 0.5) * 360 / bins
    curves = np.tile(np.c_[sectors.means[0], sectors.spreads[0]], (2, 1))
    seen = np.isfinite(curves[:, 0])  # A rigid clock may visit only a few sectors.
    (mean, spread), ax = curves[seen].T, axes_or_new(ax, (5.5, 3))
    ax.fill_between(places[seen], mean - spread, mean + spread, color=OTHER, alpha=0.35, lw=0)
    ax.plot(places[seen], mean, color=INK)
    ax.set_xticks(ticks := range(-180, 181, 90), [f"{tick}°" for tick in ticks])
    ax.set(xlim=(-180, 180), xlabel="angle", ylabel=label)
    return ax


def _features(
    X: Any, angles: NDArray, bins: int, strongest: int | None = None, rate: float | None = None
) -> _Features:
    """`angles` are in degrees."""
    recording, radians = paired_recording(X, angles), np.radians(angles)
    check_same_rows(X=recording.values, angle=radians)
    values, columns = recording.read(), list(range(recording.n_features))
    if strongest is not None:
        count = check_count("strongest", strongest, 1)
        columns = strongest_features(values, radians[:, 0], count)[0].tolist()
        values = values[:, columns]
    sectors = by_sector(values, radians, check_count("bins", bins, 2))
    all_names = unique_names(recording.feature_names, recording.n_features)
    names = [all_names[j] for j in columns]
    rate = bins_per_second(recording) if rate is None else check_range("rate", rate, 0, np.inf)
    if rate is None:
        return _Features(sectors, names, "mean")
    rates = replace(sectors, means=sectors.means * rate, spreads=sectors.spreads * rate)
    return _Features(rates, names, "rate (Hz)")


def _image(features: _Features, ax: Axes) -> Axes:
    order, (least, usual) = features.sectors.by_peak, _NAME_POINTS
    count = len(order)
    ax = axes_or_new(ax, (5.5, max(4, 1 + count * usual / 72 * (count <= _MOST_NAMES))))
    image = ax.imshow(
        features.sectors.scores[order], color_map(DIVERGING), matplotlib("colors").CenteredNorm(),
        aspect="auto", extent=(0, 360, count, 0), interpolation="nearest",
    )  # fmt: skip
    ax.figure.colorbar(image, ax=ax, label="mean, in standard deviations")
    ax.set_yticks([])
    if (points := min(72 * ax.bbox.height / ax.figure.dpi / count, usual)) >= least:
        labels = [features.names[j] for j in order]
        ax.set_yticks(np.arange(count) + 0.5, labels, parse_math=False, fontsize=points)
    return _against_angle(ax, f"{count:,} features, by peak")


def _against_angle(ax: Axes, label: str) -> Axes:
    angle_axis(ax.xaxis, "angle")
    ax.set(xlim=(0, 360), ylabel=label)
    return ax
