"""Figures of angles: on the data, against each other, and against what else is known."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toral.datasets.scoring import align, as_columns, error_in_degrees
from toral.estimators.base import check_count
from toral.report.colors import DIVERGING, INK, OTHER, WHEEL, cyclic_stops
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

_MOST_CURVES = 10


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
    points, values = np.atleast_1d(X), degrees(angle, 1, "angle")[:, 0]
    check_same_rows(X=points, angle=values)
    points = points.reshape(len(points), -1)
    if points.shape[1] < 2:
        raise ValueError("X has one column. For a time series, draw its sliding windows.")
    colors = color_map(cyclic_stops(check_count("bands", bands, 0))).with_extremes(bad=OTHER)
    ax = axes_or_new(ax, projection="3d" if points.shape[1] > 2 else None)
    rows = drawn_rows(len(points), ax)
    points, values = points[rows], values[rows]
    complete = np.isfinite(points).all(axis=1)
    positions = principal_positions(points[complete])
    order = np.argsort(positions[:, -1]) if positions.shape[1] == 3 else slice(None)
    style = {"c": colors(values[complete][order] / 360), **dots(len(positions) / 4)}
    if ax.name == "3d":
        ax.scatter(*positions[order].T, depthshade=False, **style)
        ax.set_aspect("equal")
        ax.set_box_aspect(ax.get_box_aspect(), zoom=1.3)
    else:
        ax.scatter(*positions[order].T[:2], **style)
        ax.set_aspect("equal")
    ax.set_axis_off()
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


def tuning_curves(X: ArrayLike, angle: ArrayLike, *, bins: int = 24, ax: Axes = None) -> Axes:
    """The mean of each feature, such as a neuron's rate, in each sector of an angle.

    Up to ten features are drawn as curves. More become the rows of an image, standardised and
    in the order of their peaks.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features) or (n_samples,)
        A data frame's column names label the curves. NaN is left out of the means.
    angle : array-like of shape (n_samples,)
    bins : int, default=24
    ax : matplotlib Axes, optional
    """
    features, values = np.ma.masked_invalid(as_columns(X, "X")), degrees(angle, 1, "angle")[:, 0]
    check_same_rows(X=features, angle=values)
    sectors = np.floor(values * check_count("bins", bins, 2) / 360) % bins
    means = np.ma.vstack([features[sectors == j].mean(axis=0) for j in range(bins)])
    ax = axes_or_new(ax, (5.5, 4))
    if features.shape[1] <= _MOST_CURVES:
        # One more sector at each end, so that the curves run across the seam.
        around = np.arange(-1, bins + 1)
        curves = ax.plot((around + 0.5) * 360 / bins, means.filled(np.nan)[around % bins])
        if hasattr(X, "columns"):
            beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
            legend = ax.legend(curves, ["name"] * len(curves), **beside)
            # Set afterwards, since matplotlib gives "_" and "$" in a label meanings of its own.
            for text, name in zip(legend.get_texts(), X.columns, strict=True):
                text.set(text=str(name), parse_math=False)
        ax.set_ylabel("mean")
    else:
        # In units of each feature's own spread, so that an untuned one stays pale.
        scores = ((means - features.mean(axis=0)) / features.std(axis=0)).filled(0).T
        order = np.argsort(scores.argmax(axis=1), kind="stable")
        image = ax.imshow(
            scores[order], color_map(DIVERGING), matplotlib("colors").CenteredNorm(),
            aspect="auto", extent=(0, 360, len(order), 0), interpolation="nearest",
        )  # fmt: skip
        ax.figure.colorbar(image, ax=ax, label="mean, in standard deviations")
        ax.set(ylabel=f"{len(order):,} features, by peak", yticks=[])
    angle_axis(ax.xaxis, "angle")
    ax.set_xlim(0, 360)
    return ax
