"""Angles from the past alone. Standard input is answered a line at a time."""

import csv
import re
import sys
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.estimators.base import has_ephemeris, is_temporal
from toral.files.writer import open_table
from toral.recording.column_roles import role_by_name
from toral.recording.recording import Recording
from toral.runtime.wording import counted, quoted
from toral.workflow.fitted_model import FittedModel
from toral.workflow.options import TransformOptions

_DELIMITERS = "\t;,"  # the first of these in the first line; or else spaces
_GAPS = ("", "na", "n/a", "null")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's error, such as #DIV/0!
_FOR_LINES = ("delimiter", "decimal", "missing_value")


def check_live(model: FittedModel) -> None:
    if model.steps or not is_temporal(model.estimator):
        raise ValueError(
            "live=True needs a model of a series, with no scikit-learn steps before it. Fit one "
            "with series=True. A model of points never looks ahead."
        )


def infer_live(model: FittedModel, recording: Recording, uncertainty: bool) -> NDArray[np.float64]:
    """Of a whole recording, as `infer` gives them. Each segment has a tracker of its own."""
    if recording.absent_features:
        raise ValueError("live=True needs all of the model's features. Leave it out, or add them.")
    regular, clock = recording.on_grid(), recording.clock
    assert clock is not None
    if has_ephemeris(model.estimator) or not clock.is_even or clock.shares_steps:
        return _infer_at_times(model, recording, uncertainty)
    starts, parts = np.flatnonzero(clock.segment_starts), []
    for start, stop in zip(starts, [*starts[1:], len(regular)], strict=True):
        tracker = model.pipeline.live()
        angles = tracker.update(regular.read(slice(start, stop)))
        parts.append(np.c_[angles, tracker.uncertainty] if uncertainty else angles)
    return np.vstack(parts)[slice(None) if clock.steps is None else clock.steps]


def _infer_at_times(model: FittedModel, recording: Recording, uncertainty: bool) -> NDArray:
    estimator, clock = model.estimator, recording.clock
    assert clock is not None
    times = recording.elapsed(estimator.rate_, estimator.time_unit_)
    segments = clock.at_rows(clock.segment_starts.cumsum())
    order, out = np.lexsort((times, segments)), np.empty((len(times), 2 * estimator.n_components_))
    for rows in np.split(order, np.flatnonzero(np.diff(segments[order])) + 1):
        tracker = model.pipeline.live()
        out[rows] = np.c_[
            tracker.update(recording.read(rows), times=times[rows]), tracker.uncertainty
        ]
    return out if uncertainty else out[:, : estimator.n_components_]


def answer_lines(model: FittedModel, options: TransformOptions) -> int:
    """Write each line's angles before the next is read. Returns how many rows there were."""
    outputs, given = options.outputs, options.reading.options
    if unusable := [*(set(given) - set(_FOR_LINES)), *["json"] * outputs.json]:
        raise ValueError(f"{unusable[0]}=... does not apply to lines that are answered live.")
    if outputs.output not in (None, "-") or outputs.tuning or outputs.cycles:
        raise ValueError("Lines that are answered live go to standard output, and to no file.")
    tracker, n_rows = model.pipeline.live(), 0
    needs_times = has_ephemeris(model.estimator) or model.estimator._state.uneven is not None
    # This loads the compiled code.
    model.pipeline.live().update(
        np.zeros((1, model.n_features)), times=[0] if needs_times else None
    )
    saved = {
        name: value for name, value in model.pipeline.read_options_.items() if name in _FOR_LINES
    }
    chunks = (chunk.decode("utf-8-sig", "replace") for chunk in sys.stdin.buffer)
    lines = (line for chunk in chunks for line in chunk.rstrip("\r\n").split("\r"))
    with open_table("-", units=outputs.units, unwrap=outputs.unwrap) as write:
        for row, carried in _rows(lines, model, saved | given):
            angles = tracker.update(row[None], times=_time_in(carried) if needs_times else None)
            write(angles, carried, tracker.uncertainty if outputs.uncertainty else None)
            sys.stdout.buffer.flush()
            n_rows += 1
    return n_rows


def _time_in(cells: dict[str, NDArray]) -> Any:
    """As a series that has its column's name, which may tell its unit."""
    import pandas as pd

    for name, cell in cells.items():
        if role_by_name(name, first=False) == "time" or len(cells) == 1:
            return pd.Series(cell, name=name)
    raise ValueError(
        "The model was fitted at uneven times. Give a header, and each line's time in a column "
        "that is named time."
    )


def _rows(
    lines: Iterable[str], model: FittedModel, options: dict[str, Any]
) -> Iterator[tuple[NDArray[np.float64], dict[str, NDArray]]]:
    """Each line's features, and its other cells. A first line that is not numbers names them."""
    numbered = ((n, line) for n, line in enumerate(lines, 1) if not _COMMENT.match(line))
    if (first := next((pair for pair in numbered if pair[1].strip()), None)) is None:
        return
    decimal = options.get("decimal", ".")
    delimiter = options.get("delimiter") or next(
        (d for d in _DELIMITERS if d in first[1] and d != decimal), " "
    )
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter, delimiter)
    names = _cells(first[1], delimiter)
    has_header = any(_number(cell, decimal) is None for cell in names)
    features = _feature_columns(names, has_header, model)
    mark = float(options.get("missing_value", np.nan))
    for number, line in numbered if has_header else chain([first], numbered):
        if not line.strip(" ") and len(names) > 1:
            continue
        cells = _cells(line, delimiter) or [""]  # In a single column, an empty line is a gap.
        values = (
            [_number(cells[j], decimal) for j in features] if len(cells) == len(names) else [None]
        )
        if None in values:
            raise ValueError(
                f"Line {number:,} is {quoted(line.strip()[:60])}. Give "
                f"{counted(len(names), 'cell')} in each line, with a number for each feature."
            )
        row, others = np.array(values, float), (j for j in range(len(names)) if j not in features)
        yield (
            np.where(row == mark, np.nan, row),
            {names[j]: np.array([cells[j]], object) for j in others},
        )


def _feature_columns(names: list[str], has_header: bool, model: FittedModel) -> list[int]:
    fitted = model.feature_names
    if has_header and fitted and set(fitted) <= set(names):
        return [names.index(name) for name in fitted]
    if len(names) == model.n_features and not (has_header and fitted and set(fitted) & set(names)):
        return list(range(len(names)))
    wanted = f"a header that names {', '.join(map(quoted, fitted[:5]))}, or " if fitted else ""
    raise ValueError(
        f"The first line has {counted(len(names), 'cell')}, and does not match the model. Give "
        f"{wanted}just its {counted(model.n_features, 'feature')} in each line."
    )


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter), [])]


def _number(cell: str, decimal: str) -> float | None:
    try:
        return np.nan if cell.lower() in _GAPS else float(cell.replace(decimal, "."))
    except ValueError:
        return None
