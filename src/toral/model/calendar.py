"""The day, the week and the year, as angles that follow from the date.

A date is a number of seconds since the start of 1970, as the local clock tells it.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

DAY = 86400.0
YEAR = 365.2425 * DAY  # the Gregorian calendar's mean
_FIRST_MONDAY = 4 * DAY


class Cycle(NamedTuple):
    seconds: float  # in a turn
    turns: Callable[[NDArray[np.float64]], NDArray[np.float64]]  # at some dates; not wrapped
    n_slots: int  # into which people divide a turn: hours, weekdays, months or quarters


def _in_units(unit: str, per_turn: int, dates: NDArray[np.float64]) -> NDArray[np.float64]:
    """Years ("Y") or months ("M") since 1970, each of its own length."""
    whole = np.floor(dates).astype("M8[s]").astype(f"M8[{unit}]")
    start, end = ((whole + step).astype("M8[s]").astype(float) for step in (0, 1))
    return np.asarray((whole.astype(float) + (dates - start) / (end - start)) / per_turn)


# A turn starts at midnight, on Monday, or at the new year.
CYCLES = {
    "day": Cycle(DAY, lambda dates: dates / DAY, 24),
    "week": Cycle(7 * DAY, lambda dates: (dates - _FIRST_MONDAY) / (7 * DAY), 7),
    "year": Cycle(YEAR, partial(_in_units, "Y", 1), 12),
    # For monthly and quarterly rows, which then lie evenly round the circle.
    "months": Cycle(YEAR, partial(_in_units, "M", 12), 12),
    "quarters": Cycle(YEAR, partial(_in_units, "M", 12), 4),
}


def cycles_for_step(seconds: float) -> tuple[str, str, str]:
    """The names of the day, the week and the year, for rows that are at least so far apart."""
    year = "quarters" if seconds >= 89 * DAY else "months" if seconds > 28 * DAY else "year"
    return "day", "week", year


def slots_of(name: str, dates: NDArray[np.float64]) -> NDArray[np.intp]:
    """The hour, weekday, month or quarter of each date, from 0."""
    cycle = CYCLES[name]
    turns = CYCLES["months"].turns(dates) if cycle.seconds == YEAR else cycle.turns(dates)
    return np.floor(turns * cycle.n_slots + 1e-6).astype(np.intp) % cycle.n_slots
