"""An angle, and its period, against time."""

import numpy as np
from numpy.typing import ArrayLike

from toral.datasets.scoring import as_columns
from toral.estimators.base import check_range
from toral.report.colors import INK, OTHER
from toral.report.curves import INTERVAL, whole_turns
from toral.report.figures.canvas import (
    Axes,
    angle_axis,
    axes_or_new,
    check_same_rows,
    degrees,
    dots,
    drawn_rows,
)
from toral.report.sample import MOST_TRACES


def over_time(
    angle: ArrayLike,
    *,
    uncertainty: ArrayLike | None = None,
    signal: ArrayLike | None = None,
    rate: float = 1.0,
    ax: Axes = None,
) -> Axes:
    """An angle against time, with its 90% interval and the raw signal beneath.

    Parameters
    ----------
    angle : array-like of shape (n_samples,)
    uncertainty : array-like of shape (n_samples,), optional
        The same column of the estimator's `uncertainty`.
    signal : array-like of shape (n_samples,) or (n_samples, n_channels), optional
        Up to three channels are drawn as lines, and more as a raster in the order given.
    rate : float, default=1.0
        Rows in a unit of time.
    ax : matplotlib Axes, optional
    """
    values = degrees(angle, 1, "angle")[:, 0]
    extras = {"uncertainty": uncertainty, "signal": signal}
    given = {name: as_columns(extra, name) for name, extra in extras.items() if extra is not None}
    check_same_rows(angle=values, **given)
    if "uncertainty" in given:
        degrees(given["uncertainty"], 1, "uncertainty")
    times = np.arange(len(values)) / check_range("rate", rate, 0, np.inf)
    ax = bottom = axes_or_new(ax, (8, 3.5))
    rows = drawn_rows(len(values), ax)
    if "uncertainty" in given:
        margin = np.minimum(np.degrees(INTERVAL * given["uncertainty"][rows, 0]), 180)
        for turn in (-360, 0, 360):  # What leaves by one edge comes in by the other.
            low, high = values[rows] + turn - margin, values[rows] + turn + margin
            ax.vlines(times[rows], low, high, color="#c9cfda", zorder=0, rasterized=True)
    ax.scatter(times[rows], values[rows], color=INK, **dots(4 * len(values)))
    angle_axis(ax.yaxis, "angle")
    ax.set(xlim=(0, len(values) / rate), ylim=(0, 360))
    if "signal" in given:
        channels, bottom = given["signal"], ax.inset_axes((0, -0.7, 1, 0.6), sharex=ax)
        if channels.shape[1] <= MOST_TRACES:
            bottom.plot(times[rows], channels[rows], linewidth=0.7)
            bottom.set_ylabel("signal")
        else:
            extent = (0, len(values) / rate, 0, channels.shape[1])
            bottom.imshow(channels.T, "Greys", aspect="auto", origin="lower", extent=extent)
            bottom.set_ylabel("channel")
        ax.tick_params(labelbottom=False)
    bottom.set_xlabel("row" if rate == 1 else "time")
    return ax


def period_over_time(
    angle: ArrayLike, *, rate: float = 1.0, groups: ArrayLike | None = None, ax: Axes = None
) -> Axes:
    """How long each whole turn of an angle took, with a line at the median.

    Parameters
    ----------
    angle : array-like of shape (n_samples,)
        In time order, and less than half a turn from row to row.
    rate : float, default=1.0
        Rows in a unit of time.
    groups : array-like of shape (n_samples,), optional
        Trials or recordings. No turn spans two of them, or a NaN.
    ax : matplotlib Axes, optional
    """
    radians, rate = (
        np.radians(degrees(angle, 1, "angle")[:, 0]),
        check_range("rate", rate, 0, np.inf),
    )
    if groups is not None:
        check_same_rows(angle=radians, groups=(groups := np.atleast_1d(groups)))
    middles, lengths = whole_turns(radians, groups)
    if not len(lengths):
        raise ValueError("angle never goes once round. Give an angle that turns, in time order.")
    ax = axes_or_new(ax, (8, 2.5))
    ax.axhline(median := np.median(lengths) / rate, color=OTHER, linewidth=0.8, zorder=0)
    ax.scatter(middles / rate, lengths / rate, color=INK, **dots(4 * len(lengths)))
    low, high = ax.get_ylim()  # Rounding in a steady period must not fill the axis.
    ax.set(xlim=(0, len(radians) / rate), ylim=(min(low, 0.98 * median), max(high, 1.02 * median)))
    ax.set(xlabel="row" if rate == 1 else "time", ylabel="period")
    return ax
