"""An angle, and its period, against time."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from toral.datasets.scoring import as_columns
from toral.estimators.parameters import check_range
from toral.geometry.euclidean import dense
from toral.recording.convert import as_recording
from toral.recording.recording import Recording
from toral.recording.time.clock import SECONDS, unit_for_step, unit_named_in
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

_MOST_RASTER_GAPS = 200  # the longest; shorter ones are too narrow to see


def over_time(
    angle: ArrayLike,
    *,
    uncertainty: ArrayLike | None = None,
    signal: ArrayLike | None = None,
    rate: float | None = None,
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
    rate : float, optional
        Rows in a unit of time. By default the times of `angle` or `signal` are used, if any.
    ax : matplotlib Axes, optional
    """
    values = degrees(angle, 1, "angle")[:, 0]
    given, timed = {}, as_recording(angle)
    if uncertainty is not None:
        degrees(uncertainty, 1, "uncertainty")
        given["uncertainty"] = as_columns(uncertainty, "uncertainty")
    if signal is not None:
        recording = as_recording(signal, series=True)
        given["signal"] = np.asarray(dense(recording.read()), float)
        timed = recording if timed.times is None else timed
    check_same_rows(angle=values, **given)
    times, label = _time_axis(timed, _checked(rate))
    edges = np.r_[times, times[-1] + (np.median(np.diff(times)) if len(times) > 1 else 1)]
    ax = bottom = axes_or_new(ax, (8, 3.5))
    rows = drawn_rows(len(values), ax)
    if "uncertainty" in given:
        margin = np.minimum(np.degrees(INTERVAL * given["uncertainty"][rows, 0]), 180)
        for turn in (-360, 0, 360):  # What leaves by one edge comes in by the other.
            low, high = values[rows] + turn - margin, values[rows] + turn + margin
            ax.vlines(times[rows], low, high, color="#c9cfda", zorder=0, rasterized=True)
    ax.scatter(times[rows], values[rows], color=INK, **dots(4 * len(values)))
    angle_axis(ax.yaxis, "angle")
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, 360))
    if "signal" in given:
        channels, bottom = given["signal"], ax.inset_axes((0, -0.7, 1, 0.6), sharex=ax)
        if channels.shape[1] <= MOST_TRACES:
            bottom.plot(times[rows], channels[rows], linewidth=0.7)
            bottom.set_ylabel("signal")
        else:
            _draw_raster(channels, edges, bottom)
            bottom.set_ylabel("channel")
        ax.tick_params(labelbottom=False)
    bottom.set_xlabel(label)
    return ax


def _checked(rate: float | None) -> float | None:
    return None if rate is None else check_range("rate", rate, np.finfo(float).tiny, np.inf)


def _time_axis(recording: Recording, rate: float | None) -> tuple[NDArray[np.float64], str]:
    """Each row's time, and the axis's label. Times that do not always advance are not used."""
    times = recording.times if rate is None else None
    if times is None or not (np.diff(times.values) > 0).all():
        return np.arange(len(recording)) / (rate or 1), "row" if rate is None else "time"
    if not times.from_dates:
        return times.values, _with_unit("time", recording.time_unit or unit_named_in(times.name))
    unit = unit_for_step(float(np.median(np.diff(times.values))))
    return times.values / SECONDS[unit], _with_unit("time", unit)


def _with_unit(label: str, unit: str | None) -> str:
    return f"{label} ({unit})" if unit else label


def _draw_raster(channels: NDArray, edges: NDArray, ax: Axes) -> None:
    """Each run of rows between two gaps in time is one image."""
    step, limits = edges[-1] - edges[-2], {"vmin": np.nanmin(channels), "vmax": np.nanmax(channels)}
    gaps = np.flatnonzero(np.diff(edges[:-1]) > 1.5 * step) + 1
    cuts = np.sort(gaps[np.argsort(edges[gaps - 1] - edges[gaps])[:_MOST_RASTER_GAPS]])
    for rows in np.split(np.arange(len(channels)), cuts):
        extent = (edges[rows[0]], edges[rows[-1]] + step, 0, channels.shape[1])
        ax.imshow(channels[rows].T, "Greys", aspect="auto", origin="lower", extent=extent, **limits)
    ax.set_xlim(edges[0], edges[-1])


def period_over_time(
    angle: ArrayLike, *, rate: float | None = None, groups: ArrayLike | None = None, ax: Axes = None
) -> Axes:
    """How long each whole turn of an angle took, with a line at the median.

    Parameters
    ----------
    angle : array-like of shape (n_samples,)
        In time order, and less than half a turn from row to row.
    rate : float, optional
        Rows in a unit of time. By default it is taken from the times of `angle`, if any.
    groups : array-like of shape (n_samples,), optional
        Trials or recordings. No turn spans two of them, or a NaN.
    ax : matplotlib Axes, optional
    """
    rate, unit = _checked(rate), None
    series = as_recording(angle, groups=groups)
    series = series.with_values(np.radians(degrees(series.read(), 1, "angle")))
    if series.times is not None and series.times.from_dates:
        series = replace(series, time_unit=None)  # so that it suits the step
    series = series.with_clock(may_be_uneven=False).on_grid()
    assert series.clock is not None
    if rate is None:
        rate, unit = series.clock.rate, series.clock.unit
    label, rate = "row" if rate is None else "time", rate or 1.0
    radians = series.read()[:, 0]
    middles, lengths = whole_turns(radians, series.clock.segment_starts)
    if not len(lengths):
        raise ValueError("angle never goes once round. Give an angle that turns, in time order.")
    ax = axes_or_new(ax, (8, 2.5))
    ax.axhline(median := np.median(lengths) / rate, color=OTHER, linewidth=0.8, zorder=0)
    ax.scatter(middles / rate, lengths / rate, color=INK, **dots(4 * len(lengths)))
    low, high = ax.get_ylim()  # Rounding in a steady period must not fill the axis.
    ax.set(xlim=(0, len(radians) / rate), ylim=(min(low, 0.98 * median), max(high, 1.02 * median)))
    ax.set(xlabel=_with_unit(label, unit), ylabel=_with_unit("period", unit))
    return ax
