"""Figures of angles: on the data, against each other, and against what else is known."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import issparse

from toral.datasets.scoring import align, error_in_degrees
from toral.estimators.parameters import check_count
from toral.recording.convert import as_recording, paired_recording
from toral.recording.recording import Recording
from toral.report.colors import INK, LOOPS, OTHER, WHEEL, cyclic_stops
from toral.report.figures.canvas import (
    MOST_POINTS,
    Axes,
    angle_axis,
    axes_or_new,
    check_same_rows,
    color_map,
    degrees,
    dots,
    drawn_rows,
    matplotlib,
    note_sample,
    square_of_angles,
)
from toral.report.rings import rings_of
from toral.report.sample import draw_sample, estimator_of
from toral.report.space import principal_positions
from toral.runtime.wording import listed

_TUBE_RADIUS, _ELEVATION, _SHADE = 0.42, 50, 0.55  # of the doughnut; the view is in degrees


def scatter(X: ArrayLike, angle: ArrayLike, *, bands: int = 0, ax: Axes = None) -> Axes:
    """The points, coloured by one angle.

    Parameters
    ----------
    X : array-like of shape (n_samples, ...)
        With more than three features, the leading principal components are drawn.
    angle : array-like of shape (n_samples,)
        Rows with NaN are grey.
    bands : int, default=0
        Repeat a violet-to-yellow band this many times around the circle; the paper uses 4.
        With 0, each direction has a colour of its own.
    ax : matplotlib Axes, optional
        Flat axes show two dimensions, and 3-D axes three. By default, 3-D if the data allows.
    """
    values = degrees(angle, 1, "angle")[:, 0]
    recording = _point_cloud(paired_recording(X, values))
    check_same_rows(X=recording.values, angle=values)
    colors = color_map(cyclic_stops(check_count("bands", bands, 0))).with_extremes(bad=OTHER)
    ax = axes_or_new(ax, projection="3d" if recording.n_features > 2 else None)
    rows = drawn_rows(len(recording), ax)
    points, values = recording.read(rows), values[rows]
    complete = _finite_rows(points)
    _draw_points(ax, points[complete], colors(values[complete] / 360))
    return ax


def flat_torus(angles: ArrayLike, *, color: ArrayLike | None = None, ax: Axes = None) -> Axes:
    """One angle against another, on a square whose opposite sides are glued.

    Parameters
    ----------
    angles : array-like of shape (n_samples, 2)
    color : array-like of shape (n_samples,), optional
        A third angle to colour the points by, such as a known one.
    ax : matplotlib Axes, optional
    """
    pair = degrees(angles, 2)
    colors, ax = _colors_of(color, pair), axes_or_new(ax)
    rows = drawn_rows(len(pair), ax)
    ax.scatter(*pair[rows].T, c=INK if color is None else colors[rows], **dots(len(pair)))
    square_of_angles(ax, "first angle", "second angle")
    return ax


def torus(angles: ArrayLike, *, color: ArrayLike | None = None, ax: Axes = None) -> Axes:
    """Two angles as points on a doughnut: the first goes round its hole, and the second its tube.

    Any two angles can be drawn so. `flat_torus` shows better how evenly they fill it.

    Parameters
    ----------
    angles : array-like of shape (n_samples, 2)
    color : array-like of shape (n_samples,), optional
        The angle to colour the points by; by default the first.
    ax : matplotlib Axes, optional
        3-D by default. Flat axes show it from one side.
    """
    pair = degrees(angles, 2)
    colors, ax = _colors_of(color, pair), axes_or_new(ax, projection="3d")
    rows = np.arange(len(pair))[drawn_rows(len(pair), ax)]
    rows = rows[_finite_rows(pair[rows])]
    (around, tube), tilt = np.radians(pair[rows].T), np.radians(_ELEVATION)
    radii, z = 1 + _TUBE_RADIUS * np.cos(tube), _TUBE_RADIUS * np.sin(tube)
    x, y = radii * np.cos(around), radii * np.sin(around)
    # Lit from above, so that the tube looks round.
    colors = colors[rows, :3] * (1 - _SHADE * (1 - np.sin(tube))[:, None] / 2)
    if ax.name == "3d":
        ax.view_init(_ELEVATION)
    else:
        y, z = y * np.sin(tilt) + z * np.cos(tilt), z * np.sin(tilt) - y * np.cos(tilt)
    _draw_points(ax, np.c_[x, y, z], colors)
    return ax


def ring(
    model: Any, X: Any, *, angle: str = "angle_1", color: ArrayLike | None = None,
    groups: Any = None, ax: Axes = None,
) -> Axes:  # fmt: skip
    """The rows in the plane that best follows an angle, within the space where it was found.

    That is the points, the smoothed rows of a series, or sliding windows of a rhythm. The plane is
    chosen to make the rows look round, so the picture is no evidence for a circle.

    Parameters
    ----------
    model : fitted model, or result of `toral.fit`
    X, groups
        As for the model's `transform`. Of more than 50,000 rows, a sample is drawn.
    angle : str, default="angle_1"
    color : array-like of shape (n_samples,), optional
        Another angle to colour the rows by, such as a known one.
    ax : matplotlib Axes, optional
    """
    estimator = estimator_of(model := getattr(model, "model", model))
    if angle not in (names := estimator.get_feature_names_out().tolist()):
        raise ValueError(f"angle is {angle!r}, but the model has {listed(names) or 'no angles'}.")
    sample, j = draw_sample(model, X, groups, {}, None, MOST_POINTS), names.index(angle)
    angles = np.asarray(estimator._infer(sample.recording))
    if not (found := rings_of(estimator, sample, angles, sample.shown, [j])):
        raise ValueError(
            f"No plane shows {angle}: the rows are too few, are only distances, or lie at sparse "
            "times. Use scatter or waveform instead."
        )
    shades = angles[sample.shown, j]
    if color is not None:
        if len(given := np.radians(degrees(color, 1, "color")[:, 0])) <= sample.source_rows.max():
            raise ValueError(f"color has {len(given):,} rows. Give one for each row of X.")
        shades = given[sample.source_rows[sample.shown]]
    places, ax = found[0].places, axes_or_new(ax)
    ax.scatter(*places.T, c=_colors_of(shades, places), **dots(len(places) / 3))
    note_sample(len(places), sample.n_rows - sample.n_incomplete, ax)
    ax.set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), aspect="equal")
    ax.set_axis_off()
    return ax


def _colors_of(angle: ArrayLike | None, rows: NDArray) -> NDArray[np.float64]:
    """On the wheel, and grey for NaN. Without an angle, by the rows' first column, in degrees."""
    values = rows[:, 0] if angle is None else degrees(angle, 1, "color")[:, 0]
    check_same_rows(angles=rows, color=values)
    return np.asarray(color_map(WHEEL).with_extremes(bad=OTHER)(values / 360))


def recovered(angles: ArrayLike, known: ArrayLike, *, ax: Any = None) -> Any:
    """Recovered against known angles after `datasets.align`: a diagonal line if they agree.

    Parameters
    ----------
    angles : array-like of shape (n_samples, m) or (n_samples,)
    known : array-like of shape (n_samples, k) or (n_samples,), with k <= m
    ax : matplotlib Axes or a sequence of k, optional

    Returns
    -------
    An array of k axes, or a single one if `known` is one-dimensional.
    """
    found, true = degrees(align(angles, known)), degrees(known)
    errors, count = error_in_degrees(angles, known), true.shape[1]
    if ax is None:
        options = {"figsize": (3.2 * count, 3.3), "layout": "constrained"}
        ax = matplotlib("pyplot").subplots(1, count, **options)[1]
    panels = np.ravel(ax)
    if len(panels) != count:
        raise ValueError(f"ax has {len(panels)} axes for {count} known angles. Give one for each.")
    for j, panel in enumerate(panels):
        rows = drawn_rows(len(true), panel)
        panel.scatter(true[rows, j], found[rows, j], color=INK, **dots(2 * len(true)))
        square_of_angles(panel, "known angle" + f" {j + 1}" * (count > 1), "recovered")
        panel.set_title(f"mean error {errors[j]:.1f}°")
    return panels[0] if np.ndim(known) == 1 else panels


def directions(angle: ArrayLike, *, bins: int = 36, ax: Axes = None) -> Axes:
    """How many rows fall in each sector of an angle. An arc leaves some sectors empty.

    Parameters
    ----------
    angle : array-like of shape (n_samples,)
    bins : int, default=36
    ax : matplotlib Axes, optional
        Polar by default.
    """
    values = degrees(angle, 1, "angle")[:, 0]
    counts, edges = np.histogram(values, check_count("bins", bins, 2), (0, 360))
    middles, ax = (edges[1:] + edges[:-1]) / 2, axes_or_new(ax, projection="polar")
    unit = np.pi / 180 if ax.name == "polar" else 1
    ax.bar(middles * unit, counts, edges[1] * unit, color=color_map(WHEEL)(middles / 360))
    if ax.name == "polar":
        ax.set_yticks([])
    else:
        angle_axis(ax.xaxis, "angle")
        ax.set(xlim=(0, 360), ylabel="rows")
    return ax


def loops(X: ArrayLike, topology: Any, *, ax: Axes = None) -> Axes:
    """The points in grey, and through them a closed path for each angle.

    Parameters
    ----------
    X : array-like of shape (n_samples, ...)
        Drawn as by `scatter`.
    topology : result of an estimator's `topology`, for the same rows
    ax : matplotlib Axes, optional
    """
    recording = _point_cloud(as_recording(X))
    paths = getattr(topology, "loops", None)
    if paths is None or any(len(path) and max(path) >= len(recording) for path in paths):
        raise ValueError("topology has no loops among these rows. Give model.topology(X).")
    ax = axes_or_new(ax, projection="3d" if recording.n_features > 2 else None)
    drawn = np.arange(len(recording))[drawn_rows(len(recording), ax)]
    rows = np.unique(np.concatenate([drawn, *paths]))
    complete = _finite_rows(points := recording.read(rows))
    rows = rows[complete]
    positions = _draw_points(ax, points[complete], np.tile(OTHER + "60", len(rows)))
    for j, path in enumerate(paths):
        if len(path):
            corners = positions[np.searchsorted(rows, np.r_[path, path[0]])]
            ax.plot(*corners.T, color=LOOPS[j % len(LOOPS)], zorder=5, label=f"angle {j + 1}")
    if ax.lines:
        ax.legend(frameon=False)
    return ax


def _point_cloud(recording: Recording) -> Recording:
    if recording.n_features < 2:
        raise ValueError("X has one column. For a time series, draw its sliding windows.")
    return recording


def _finite_rows(points: Any) -> NDArray[np.bool_]:
    if issparse(points):
        return np.asarray(np.isfinite(abs(points).sum(axis=1)))
    return np.asarray(np.isfinite(points).all(axis=1))


def _draw_points(ax: Axes, points: NDArray, colors: NDArray) -> NDArray[np.float64]:
    """Returns where they were drawn."""
    positions = principal_positions(points)
    order = np.argsort(positions[:, -1]) if positions.shape[1] == 3 else slice(None)
    style = {"c": colors[order], **dots(len(positions) / 4)}
    if ax.name == "3d":
        ax.scatter(*positions[order].T, depthshade=False, **style)
        ax.set_aspect("equal")
        ax.set_box_aspect(ax.get_box_aspect(), zoom=1.3)
    else:
        ax.scatter(*(positions := positions[:, :2])[order].T, **style)
        ax.set_aspect("equal")
    ax.set_axis_off()
    return positions
