"""Features against an angle. One that was fitted to them makes even noise look tuned."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toral.estimators.parameters import check_count
from toral.recording.convert import as_recording, paired_recording
from toral.report.colors import DIVERGING, INK, OTHER
from toral.report.curves import Sectors, by_sector, strongest_features
from toral.report.figures.canvas import (
    Axes,
    angle_axis,
    axes_or_new,
    check_same_rows,
    color_map,
    degrees,
    matplotlib,
)

_MOST_CURVES, _MOST_NAMES = 10, 30


def tuning_curves(
    X: ArrayLike, angle: ArrayLike, *, bins: int = 24, strongest: int | None = None, ax: Axes = None
) -> Axes:
    """The mean of each feature, such as a neuron's rate, in each sector of an angle.

    Up to ten features are drawn as curves, and more as by `heat_map`. An angle that was fitted to
    the same features makes even noise look tuned, so the curves are no evidence for a circle.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features) or (n_samples,)
        Its columns' names, if it has any, label the curves. NaN is left out.
    angle : array-like of shape (n_samples,)
    bins : int, default=24
    strongest : int, optional
        Draw only this many features: those that `toral.tuning` puts first.
    ax : matplotlib Axes, optional
    """
    sectors, names = _sectors(X, angle, bins, strongest)
    ax = axes_or_new(ax, (5.5, 4))
    if len(sectors.means) > _MOST_CURVES:
        return _image(sectors, names, ax)
    around = np.arange(-1, bins + 1)  # one more sector at each end, to run across the seam
    curves = ax.plot((around + 0.5) * 360 / bins, sectors.means.T[around % bins])
    if names is not None:
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        legend = ax.legend(curves, ["name"] * len(curves), **beside)
        # Set afterwards, since matplotlib gives "_" and "$" in a label meanings of its own.
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, parse_math=False)
    return _against_angle(ax, "mean")


def heat_map(
    X: ArrayLike, angle: ArrayLike, *, bins: int = 24, strongest: int | None = None, ax: Axes = None
) -> Axes:
    """Each feature's tuning curve as a row of an image, standardised and in the order of peaks.

    The parameters are those of `tuning_curves`. Sorting draws a diagonal even through noise.
    """
    sectors, names = _sectors(X, angle, bins, strongest)
    return _image(sectors, names, axes_or_new(ax, (5.5, 4)))


def waveform(signal: ArrayLike, angle: ArrayLike, *, bins: int = 60, ax: Axes = None) -> Axes:
    """The mean of one channel over a turn, with one standard deviation to each side.

    The axis runs from -180° to 180°, since `TemporalCoordinates` puts the peak at 0°.

    Parameters
    ----------
    signal, angle : array-like of shape (n_samples,)
    bins : int, default=60
    ax : matplotlib Axes, optional
    """
    sectors, _ = _sectors(as_recording(signal, series=True), angle, bins, None)
    if len(sectors.means) > 1:
        raise ValueError(f"signal has {len(sectors.means):,} columns. Choose one, as in X[:, 0].")
    places = (np.arange(-bins, bins) + 0.5) * 360 / bins
    curves = np.tile(np.c_[sectors.means[0], sectors.spreads[0]], (2, 1))
    seen = np.isfinite(curves[:, 0])  # A rigid clock may visit only a few sectors.
    (mean, spread), ax = curves[seen].T, axes_or_new(ax, (5.5, 3))
    ax.fill_between(places[seen], mean - spread, mean + spread, color=OTHER, alpha=0.35, lw=0)
    ax.plot(places[seen], mean, color=INK)
    ax.set_xticks(ticks := range(-180, 181, 90), [f"{tick}°" for tick in ticks])
    ax.set(xlim=(-180, 180), xlabel="angle", ylabel="mean")
    return ax


def _sectors(
    X: Any, angle: ArrayLike, bins: int, strongest: int | None
) -> tuple[Sectors, list[str] | None]:
    radians = np.radians(degrees(angle, 1, "angle")[:, 0])
    recording = paired_recording(X, radians)
    check_same_rows(X=recording.values, angle=radians)
    features, names = recording.read(), recording.feature_names
    if strongest is not None:
        columns, _ = strongest_features(features, radians, check_count("strongest", strongest, 1))
        features = features[:, columns]
        names = tuple(f"column {j}" if names is None else names[j] for j in columns)
    sectors = by_sector(features, radians, check_count("bins", bins, 2))
    return sectors, None if names is None else list(names)


def _image(sectors: Sectors, names: list[str] | None, ax: Axes) -> Axes:
    order = sectors.by_peak
    image = ax.imshow(
        sectors.scores[order], color_map(DIVERGING), matplotlib("colors").CenteredNorm(),
        aspect="auto", extent=(0, 360, len(order), 0), interpolation="nearest",
    )  # fmt: skip
    ax.figure.colorbar(image, ax=ax, label="mean, in standard deviations")
    ax.set_yticks([])
    if names is not None and len(names) <= _MOST_NAMES:
        labels = [names[j] for j in order]
        ax.set_yticks(np.arange(len(order)) + 0.5, labels, parse_math=False, fontsize="x-small")
    return _against_angle(ax, f"{len(order):,} features, by peak")


def _against_angle(ax: Axes, label: str) -> Axes:
    angle_axis(ax.xaxis, "angle")
    ax.set(xlim=(0, 360), ylabel=label)
    return ax
