"""A table that lists spikes: a unit and a time in each row."""

import re

import numpy as np

from toral.files.data import Request
from toral.files.tables.cells import as_carried, is_missing, is_number, parse_cells
from toral.recording.column_roles import rises_evenly, role_by_name, words
from toral.runtime.wording import quoted

_UNIT = re.compile(r"(spike )?(unit|cluster|neuron|cell)s?( ids?| no| number| name| label)?")
_TIME = re.compile(r"(spike )?(t|times?|timestamps?)( in)?( s| sec| seconds| ms| us| µs)?")
_SECONDS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6}


def spike_columns(
    names: list[str] | None,
    columns: list[np.ndarray],
    decimal: str | None,
    request: Request,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray] | None:
    """Each spike's time in seconds and its unit, or None for another kind of table."""
    asked = request.bin is not None or request.during is not None
    if not asked and (request.columns is not None or request.carry or request.groups is not None):
        return None
    if names is None and asked and len(columns) == 2:
        whole = [as_carried(column, decimal).dtype.kind != "f" for column in columns]
        names = ["unit" if is_whole else "time" for is_whole in whole]
    spoken = [" ".join(words(name)) for name in (names or [])[:64]]
    unit, time = ([j for j, n in enumerate(spoken) if kind.fullmatch(n)] for kind in (_UNIT, _TIME))
    if names is None or len(unit) != 1 or len(time) != 1:
        return None
    times, units = columns[time[0]], columns[unit[0]]
    times = parse_cells(times, decimal)[0] if times.dtype == object else times
    if times.dtype.kind not in "iuf":
        return None
    filled = ~np.isnan(times)
    filled[~filled] = [not is_missing(str(cell)) for cell in units[~filled]]
    times, units = times[filled], as_carried(units[filled], decimal)
    if units.dtype.kind == "f" or not filled.any():
        return None
    others = [
        j
        for j, name in enumerate(names)
        if j not in unit + time
        and not role_by_name(name, first=True)
        and any(is_number(str(cell)) for cell in columns[j][:100])
    ]
    if not (asked or spoken[time[0]].startswith("spike")) and (
        others or rises_evenly(np.unique(times)) or 2 * len(set(units.tolist())) > len(units)
    ):
        return None  # Measurements in long form, or a signal that is called "cell".
    scale = _SECONDS.get(spoken[time[0]].split()[-1], 1.0)
    notes.append(
        f"Each row is taken for a spike of {quoted(names[unit[0]])} at "
        f"{quoted(names[time[0]])}, in {'seconds' if scale == 1 else spoken[time[0]].split()[-1]}."
        + f" To read a plain table, use {request.spell('columns')}."
        * (not asked)
    )
    return times * scale, units
