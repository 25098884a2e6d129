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
    Axes,
    angle_axis,
    axes_or_new,
    check_same_rows,
    color_map,
    degrees,
    dots,
    drawn_rows,
    matplotlib,
    square_of_angles,
)
from toral.report.space import principal_positions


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
    third = None if color is None else degrees(color, 1, "color")[:, 0]
    if third is not None:
        check_same_rows(angles=pair, color=third)
    ax = axes_or_new(ax)
    rows = drawn_rows(len(pair), ax)
    colors = INK if third is None else color_map(WHEEL).with_extremes(bad=OTHER)(third[rows] / 360)
    ax.scatter(*pair[rows].T, c=colors, **dots(len(pair)))
    square_of_angles(ax, "first angle", "second angle")
    return ax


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
