"""A table that lists spikes: a unit and a time in each row, and perhaps a trial."""

import re
from collections.abc import Sequence

import numpy as np

from toral.errors import InputError
from toral.recording.cells import is_missing, is_number, narrowed
from toral.recording.choice import group_column
from toral.recording.column_names import holds_dates, rises_evenly, role_by_name, words
from toral.recording.request import Request
from toral.recording.spikes import Spikes, trial_numbers
from toral.recording.tables.table import Table
from toral.recording.time.clock import SECONDS, unit_named_in
from toral.runtime.wording import listed, option, quoted

_ID = r"s?( ids?| no| nr| num| number| name| label| index| idx)?"
_UNIT = re.compile(rf"(spike )?(unit|cluster|neuron|cell){_ID}")
_TRIAL = re.compile(
    rf"(subject|animal|session|block|run|condition|stimulus|trial|sweep|repeat|repetition|rep){_ID}"
)
_TIME = re.compile(r"(spike ?)?(t|times?|timestamps?)(( in)? (?P<unit>\w+))?")
_TICKS = ("sample", "samples", "ticks", "frames")
# Of the spikes, that follow one of another trial, from which the trials' clocks each start afresh.
MIN_INTERLEAVED_SHARE = 0.25
_MAX_NAMES = 64


def spikes_in(table: Table, request: Request, notes: list[str]) -> Spikes | None:
    """None for another kind of table."""
    asked = request.bin is not None or request.during is not None
    if not asked and (request.columns is not None or request.carry):
        return None
    names, columns = table.names, table.columns
    if names is None and asked and len(columns) == 2:
        whole = [narrowed(column, table.decimal).dtype.kind != "f" for column in columns]
        names = ["unit" if is_whole else "time" for is_whole in whole]
    if names is None or (found := unit_and_time_columns(names)) is None:
        return None
    (unit, time), spoken = found, _spoken(names)
    group = group_column(names, len(names), request)
    if group in found or (rows := _spike_rows(table, time, unit)) is None:
        return None
    times, units, filled = rows
    trial = [j for j, name in enumerate(spoken) if _TRIAL.fullmatch(name) and j != group]
    trial += [] if group is None else [group]
    trials = {names[j]: narrowed(columns[j][filled], table.decimal) for j in trial}
    others = [j for j in range(len(names)) if j not in (*found, *trial)]
    roles = {j: table.roles.get(j) or role_by_name(names[j], first=True) for j in others}
    others = [j for j in others if roles[j] != "index"]
    if not (asked or spoken[time].startswith("spike")):
        is_measured = any(_is_measurement(names[j], columns[j]) for j in others)
        if is_measured or not _look_like_spikes(times, units, trials):
            return None
    time_unit = _time_unit(table, time, names[time])
    remedy = "" if asked else f" To read a plain table, use {option('columns=...')}."
    notes.append(
        f"Each row is taken for a spike of {quoted(names[unit])} at {quoted(names[time])}, "
        f"in {'seconds' if time_unit == 's' else time_unit}.{remedy}"
    )
    trials = _kept_apart(times, trials, None if group is None else names[group])
    if others := others if trials else sorted(others + trial):
        notes.append(
            f"Left out: {listed([quoted(names[j]) for j in others])}. To count the spikes of each "
            f"trial apart, name its column with {option('groups=...')}."
        )
    return Spikes(times * SECONDS[time_unit], units, trials=trials)


def unit_and_time_columns(names: Sequence[str]) -> tuple[int, int] | None:
    """If the header is that of a list of spikes."""
    spoken = _spoken(names)
    units = [j for j, name in enumerate(spoken) if _UNIT.fullmatch(name)]
    times = [j for j, name in enumerate(spoken) if _names_a_time(name)]
    return (units[0], times[0]) if len(units) == len(times) == 1 else None


def _spoken(names: Sequence[str]) -> list[str]:
    return [" ".join(words(name)) for name in names[:_MAX_NAMES]]


def _names_a_time(spoken: str) -> bool:
    if (found := _TIME.fullmatch(spoken)) is None:
        return False
    return not found["unit"] or found["unit"] in _TICKS or unit_named_in(found["unit"]) in SECONDS


def _spike_rows(table: Table, time: int, unit: int) -> tuple[np.ndarray, ...] | None:
    """The times and units of the rows that are filled, and which rows those are."""
    if holds_dates(table.columns[time]):
        return None
    times, units = table.parsed(time)[0], table.columns[unit]
    filled = ~np.isnan(times)
    filled[~filled] = [not is_missing(str(cell)) for cell in units[~filled]]
    units = narrowed(units[filled], table.decimal)
    return None if units.dtype.kind == "f" or not filled.any() else (times[filled], units, filled)


def _is_measurement(name: str, column: np.ndarray) -> bool:
    return not role_by_name(name, first=True) and any(is_number(str(c)) for c in column[:100])


def _look_like_spikes(times: np.ndarray, units: np.ndarray, trials: dict[str, np.ndarray]) -> bool:
    """Rather than a signal that is called "cell", which has one value at each tick of a clock."""
    n_units, ticks = len(set(units.tolist())), np.unique(times)
    if 2 * n_units > len(units):
        return False
    if not rises_evenly(ticks):
        return True
    n_moments = len(set(zip(times.tolist(), *(c.tolist() for c in trials.values()), strict=True)))
    return n_moments < len(times) != n_moments * n_units


def _time_unit(table: Table, column: int, name: str) -> str:
    """From the column's name, or from a row of units below it."""
    text = f"{name} {table.units[column] if column < len(table.units) else ''}"
    if ticks := [word for word in words(text) if word in _TICKS]:
        raise InputError(
            f"The spike times in {quoted(name)} are in {ticks[0]}, whose rate is unknown. Save "
            f"them in seconds, or read a plain table with {option('columns=...')}."
        )
    unit = unit_named_in(text)
    return unit if unit is not None and unit in SECONDS else "s"


def _kept_apart(
    times: np.ndarray, trials: dict[str, np.ndarray], group: str | None
) -> dict[str, np.ndarray]:
    """The columns by which spikes are counted apart. Trials on one clock need no parting."""
    codes, order = trial_numbers(trials, len(times)), np.argsort(times, kind="stable")
    changes = np.diff(codes[order], prepend=codes[order[0]]) != 0
    n_changes, n_outside_largest = changes.sum(), len(times) - np.bincount(codes).max()
    if n_changes > max(codes.max(), MIN_INTERLEAVED_SHARE * n_outside_largest):
        return trials
    if group is None:
        return {}
    # A condition that takes turns with others has no silence in between.
    blocks = np.empty(len(times), np.intp)
    blocks[order] = changes.cumsum() + 1
    return {"interval": blocks, group: trials[group]} if n_changes > codes.max() else trials
