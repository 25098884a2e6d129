"""The times of rows that are still arriving."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.errors import InputError
from toral.recording.given import with_given_times
from toral.recording.recording import Recording
from toral.recording.time.grid import MAX_JITTER

_ENDLESS = np.array([-np.inf, np.inf], object)
_MAX_SKIPPED_STEPS = 2**30  # so that a wild stamp leaves the later times their precision
_RECENT_ROWS = 32  # that are parsed with the new ones, since one cell shows little of its format


class Stamps(NamedTuple):
    """Of each row; NaN where it is missing."""

    elapsed: NDArray[np.float64]  # in the model's unit
    dates: NDArray[np.float64] | None = None  # as `Recording.dates` gives them


def given_times(times: Any, n_rows: int, unit: str | None, utc_offset: float | None) -> Stamps:
    """Those that the user passed beside so many rows."""
    import pandas as pd

    times = np.reshape(times, -1) if np.ndim(times) == 0 else times
    if (
        np.size(times) != n_rows
        or not (is_bad := np.ravel(pd.isna(times) | np.isin(times, _ENDLESS))).any()
    ):
        rows = with_given_times(Recording.of(np.empty((n_rows, 0))), times)
        return Stamps(rows.times_in(unit), rows.dates(utc_offset))
    elapsed, dates = np.full((2, n_rows), np.nan)
    if is_bad.all():
        return Stamps(elapsed)
    some = np.asarray(times)[~is_bad] if isinstance(times, list | tuple) else times[~is_bad]
    elapsed[~is_bad], known = given_times(some, len(some), unit, utc_offset)
    dates[~is_bad] = np.nan if known is None else known
    return Stamps(elapsed, None if known is None else dates)


@dataclass
class LiveClock:
    """That of a model, with so many steps in its `unit`."""

    rate: float
    unit: str | None
    is_even: bool  # If so, each row has a step of its own, and needs no time.
    reads_times: bool  # whether the model's rate came from times
    utc_offset: float | None = None  # of the fitted dates
    _recent: Mapping[str, Any] = field(default_factory=dict)
    _n_steps: int = 0
    _lead: float = 0.0  # of the stamps over the count of steps
    _is_borne_out: bool = False  # whether two stamps have been one step apart

    def times_of(self, block: Recording) -> Stamps:
        rows = self._stamped(block) if self.reads_times or not self.is_even else None
        stamps = None if rows is None else rows.times_in(self.unit)
        dates = None if rows is None else rows.dates(self.utc_offset)
        dates = None if dates is None else dates[-len(block) :]
        if stamps is None and not self.is_even:
            raise InputError(
                "The model was fitted at uneven times. Give a header, and each line's time in a "
                "column that is named time."
            )
        stamps = np.full(len(block), np.nan) if stamps is None else stamps
        if not self.is_even:
            return Stamps(stamps[-len(block) :], dates)
        intervals = np.diff(stamps, prepend=stamps[0])[-len(block) :] * self.rate
        steps = self._n_steps + np.cumsum([self._steps(interval) for interval in intervals])
        self._n_steps = int(steps[-1])
        return Stamps(steps / self.rate, dates)

    def _stamped(self, block: Recording) -> Recording | None:
        """Some earlier rows and these, if they have times. A lone carried column is the time."""
        is_lone = len(block.carried) == 1 and not self.is_even
        names = block.time_columns or tuple(block.carried) * is_lone
        columns = {
            name: np.concatenate([self._recent[name], block.carried[name]])
            if self._recent
            else block.carried[name]
            for name in names
        }
        self._recent = {name: column[-_RECENT_ROWS:] for name, column in columns.items()}
        if not columns:
            return None
        rows = Recording.of(
            np.empty((len(columns[names[0]]), 0)), carried=columns, time_columns=names
        )
        return None if rows.times is None else rows

    def _steps(self, interval: float) -> int:
        """To a row whose stamp is so many steps after the last. Rounded stamps catch up."""
        if not self._is_borne_out or not np.isfinite(interval):
            self._is_borne_out |= abs(interval - 1) < MAX_JITTER
            return 1
        self._lead = min(max(self._lead + interval - 1, -1), _MAX_SKIPPED_STEPS)
        skipped = max(int(self._lead + MAX_JITTER), 0)
        self._lead -= skipped
        return 1 + skipped
