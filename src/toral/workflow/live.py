"""Angles from the past alone. Standard input is answered a line at a time."""

import sys
from io import BufferedIOBase
from typing import cast

import numpy as np
from numpy.typing import NDArray

from toral.estimators.base import follows_time, is_temporal
from toral.files.text.live import live_blocks
from toral.files.writer import open_table
from toral.inference.sampling import dates_of
from toral.recording.recording import Recording
from toral.recording.time.live import LiveClock, Stamps
from toral.runtime.wording import option
from toral.workflow.fitted_model import FittedModel
from toral.workflow.messages import Messages
from toral.workflow.options import DIALECT, TransformOptions
from toral.workflow.sources import in_fitted_order, request_for

_REMEMBERED = ("delimiter", "decimal", "missing_value")  # of the fit's options
_FOR_LINES = (*DIALECT, "missing_value", "columns", "carry")


def check_live(model: FittedModel) -> None:
    if model.steps or not is_temporal(model.estimator):
        raise ValueError(
            f"{option('live=True')} needs a model of a series, with no scikit-learn steps before "
            f"it. Fit one with {option('series=True')}. A model of points never looks ahead."
        )


def infer_live(model: FittedModel, recording: Recording, uncertainty: bool) -> NDArray[np.float64]:
    """Of a whole recording, as `infer` gives them. Each segment has a tracker of its own."""
    _check_complete(recording)
    clock = recording.clock
    assert clock is not None
    is_dated = any(finding.cycle for finding in model.estimator._state.findings)
    if is_dated or follows_time(model.estimator) or not clock.is_even or clock.shares_steps:
        return _infer_at_times(model, recording, uncertainty)
    regular, starts, parts = recording.on_grid(), np.flatnonzero(clock.segment_starts), []
    for start, stop in zip(starts, [*starts[1:], len(regular)], strict=True):
        tracker = model.pipeline.live()
        angles = tracker.update(regular.read(slice(start, stop)))
        parts.append(np.c_[angles, tracker.uncertainty] if uncertainty else angles)
    return np.vstack(parts)[slice(None) if clock.steps is None else clock.steps]


def _infer_at_times(model: FittedModel, recording: Recording, uncertainty: bool) -> NDArray:
    estimator, clock = model.estimator, recording.clock
    assert clock is not None
    times = recording.elapsed(estimator.rate_, estimator.time_unit_)
    dates = dates_of(recording, estimator._sampling)
    segments = clock.at_rows(clock.segment_starts.cumsum())
    order, out = (
        np.lexsort((times, segments)),
        np.empty((len(times), (1 + uncertainty) * estimator.n_components_)),
    )
    for rows in np.split(order, np.flatnonzero(np.diff(segments[order])) + 1):
        tracker = model.pipeline.live()
        stamps = Stamps(times[rows], None if dates is None else dates[rows])
        angles = tracker._update_at(recording.read(rows), stamps)
        out[rows] = np.c_[angles, tracker.uncertainty] if uncertainty else angles
    return out


def answer_lines(model: FittedModel, options: TransformOptions, messages: Messages) -> int:
    """Write each line's angles before the next is awaited. Returns how many rows there were."""
    outputs, given, estimator = options.outputs, options.reading.options, model.estimator
    for name in [*(set(given) - set(_FOR_LINES)), *["json"] * outputs.json]:
        raise ValueError(f"{option(f'{name}=...')} does not apply to lines that are answered live.")
    if outputs.output not in (None, "-") or outputs.tuning or outputs.cycles:
        raise ValueError("Lines that are answered live go to standard output, and to no file.")
    # This loads the code.
    model.pipeline.live()._update_at(np.zeros((1, model.n_features)), Stamps(np.zeros(1)))
    saved = {k: v for k, v in model.pipeline.read_options_.items() if k in _REMEMBERED}
    request, notes, n_rows = request_for(model, saved | given, False), list[str](), 0
    clock = LiveClock(
        estimator.rate_,
        estimator.time_unit_,
        is_even=estimator._state.uneven is None and not follows_time(estimator),
        reads_times=estimator._state.rate_from_times,
        utc_offset=estimator._state.utc_offset,
    )
    tracker, lines = model.pipeline.live(), cast(BufferedIOBase, sys.stdin.buffer)
    with open_table("-", units=outputs.units, unwrap=outputs.unwrap) as write:
        for block in live_blocks(lines, request, notes):
            block = in_fitted_order(block, model, request, "Each line", notes)
            _check_complete(block)
            angles = tracker._update_at(block.read(), clock.times_of(block))
            write(angles, block.carried, tracker.uncertainty if outputs.uncertainty else None)
            sys.stdout.buffer.flush()
            n_rows += len(block)
            messages.note(*notes)
            notes.clear()
    return n_rows


def _check_complete(recording: Recording) -> None:
    if recording.absent_features:
        raise ValueError(
            f"{option('live=True')} needs all of the model's features. Leave it out, or add them."
        )
