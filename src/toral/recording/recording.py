"""A table of samples by features, with all that is known about its rows and columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from toral.errors import InputError, warn
from toral.recording.column_names import holds_dates
from toral.recording.groups import Groups, column_of_stations
from toral.recording.time.clock import (
    SECONDS,
    Clock,
    GriddedRows,
    clock_from_order,
    segment_starts_of,
    unit_named_in,
)
from toral.recording.time.grid import clock_from_times, completed
from toral.recording.time.times import (
    MIN_TIMED_ROWS,
    Times,
    describe_gaps,
    parse_times,
    stored_time_columns,
)
from toral.runtime.memory import check_memory
from toral.runtime.wording import option, quoted
from toral.streaming.arrays import rows_of
from toral.streaming.rows import Rows


@dataclass(frozen=True, eq=False)
class Recording:
    """What becomes of any file, object, stream or live line. Rows need not have an order.

    Attributes
    ----------
    values : Rows of shape (n_samples, n_features)
        In memory, dense or sparse; or still in their file.
    feature_names : tuple of str, or None
    sample_shape : tuple of int, or None
        The shape of a sample that was flattened, such as an image; () for a flat series.
    kind : str or None
        What the source says that the rows are, as in `Data.kind`.
    carried : mapping of str to array
        The times, ids and labels that go into the table of results. Those of a streamed file come
        with each `block` instead.
    annotations : mapping of str to array
        Further columns that an option may name, such as the `obs` of an AnnData.
    asked : frozenset of str
        Those of the carried columns that the user named.
    index : pandas.Index or None
        The source's own labels for its rows.
    groups : Groups or None
    epochs : ndarray of int, or None
        Each row's epoch. Time does not run from one into the next, but they are no groups.
    time_columns : tuple of str
        The carried columns that tell the time.
    rate, time_unit
        The sampling rate, if the source declares one; and the unit in which to count time.
    clock : Clock or None
        The regular grid of a series. See `with_clock`.
    epoch_names : tuple of str
        The source's named epochs, if it was read whole.
    during : str or None
        Or else the epoch, or the span of time, that was read.
    known : ndarray of shape (n_samples, n_angles), or None
        Angles that the user knows, in turns, with NaN where unknown.
    absent_features : tuple of int
        Those of a decoder's features that the source lacks. They hold zeros.
    error_columns : tuple of str
        For each feature, the annotation that states its standard deviations, or "".
    errors : ndarray of the shape of `values`, or None
        The standard deviation of each value, once those have been checked and completed.
    times_are_given : bool
        Whether the user passed the times beside the rows, and so means them to count.
    units : tuple of str, or None
        The unit of each feature, if the source gives any.
    headings : tuple of str, or None
        What messages call the features, where a model is not to match them by name.
    """

    values: Rows
    feature_names: tuple[str, ...] | None = None
    sample_shape: tuple[int, ...] | None = None
    kind: str | None = None
    carried: Mapping[str, Any] = field(default_factory=dict)
    annotations: Mapping[str, Any] = field(default_factory=dict)
    asked: frozenset[str] = frozenset()
    index: Any = None
    groups: Groups | None = None
    epochs: NDArray[np.intp] | None = None
    time_columns: tuple[str, ...] = ()
    rate: float | None = None
    time_unit: str | None = None
    clock: Clock | None = None
    epoch_names: tuple[str, ...] = ()
    during: str | None = None
    known: NDArray[np.float64] | None = None
    absent_features: tuple[int, ...] = ()
    error_columns: tuple[str, ...] = ()
    errors: NDArray[np.float64] | None = None
    times_are_given: bool = False
    units: tuple[str, ...] | None = None
    headings: tuple[str, ...] | None = None
    parsed_times: Times | None = None  # so that a copy of a series does not parse them again

    @classmethod
    def of(cls, values: Any, **fields: Any) -> Self:
        """Of any array, sparse matrix or `Rows`."""
        return cls(rows_of(values), **fields)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def n_features(self) -> int:
        return self.values.shape[1]

    @property
    def carried_names(self) -> list[str]:
        return [*self.values.label_names, *self.carried]

    def describe_feature(self, j: int) -> str:
        names = self.feature_names or self.headings
        return f"feature {j + 1}" if names is None else quoted(names[j])

    # Rows and features

    def read(self, rows: slice | NDArray[np.intp] = slice(None)) -> Any:
        """The values of those rows, in memory. Sparse rows stay sparse."""
        return self.values[rows]

    def block(self, rows: slice) -> Self:
        """Consecutive rows in memory, with all their carried columns."""
        values, labels = self.values.read_labelled(rows)
        block = self.take(rows, values)
        return replace(block, carried={**labels, **block.carried})

    def take(self, rows: Any, values: Any = None) -> Self:
        """Some of the rows, with their own values or with new ones."""
        return replace(
            self,
            values=rows_of(self.read(rows) if values is None else values),
            carried={name: column[rows] for name, column in self.carried.items()},
            annotations={name: column[rows] for name, column in self.annotations.items()},
            index=None if self.index is None else self.index[rows],
            groups=None if self.groups is None else self.groups.take(rows),
            epochs=None if self.epochs is None else self.epochs[rows],
            known=None if self.known is None else self.known[rows],
            errors=None if self.errors is None else self.errors[rows],
            clock=None,
            parsed_times=None,
        )

    def take_features(self, columns: list[int]) -> Self:
        if columns == list(range(self.n_features)):
            return self

        def chosen(items: Any) -> Any:
            return items and tuple(items[j] for j in columns)

        pick, values = partial(_columns_of, columns), self.values
        return replace(
            self,
            values=rows_of(pick(self.read(), 0))
            if values.in_memory
            else values.map_blocks(pick, (len(columns),), dtype=values.dtype),
            feature_names=chosen(self.feature_names),
            headings=chosen(self.headings),
            units=chosen(self.units),
            error_columns=chosen(self.error_columns),
            errors=None if self.errors is None else self.errors[:, columns],
            sample_shape=None,
        )

    def with_absent_features(self, names: tuple[str, ...], present: list[int]) -> Self:
        """Its features are those at the `present` places among the names."""
        count, values = len(present), self.read()
        spread = csr_array(
            (np.ones(count, values.dtype), (np.arange(count), present)), (count, len(names))
        )
        errors = None if self.errors is None else self.errors @ spread
        absent = tuple(sorted(set(range(len(names))) - set(present)))
        return replace(
            self.with_values(values @ spread, errors), feature_names=names, absent_features=absent
        )

    def with_values(self, values: Any, errors: NDArray[np.float64] | None = None) -> Self:
        """The same rows, with other features."""
        values = rows_of(values)
        is_alike = values.shape[1] == self.n_features
        return replace(
            self, values=values, errors=errors, error_columns=(), feature_names=None, units=None,
            sample_shape=None, headings=(self.feature_names or self.headings) if is_alike else None,
        )  # fmt: skip

    def grouped_by(self, name: str) -> Self:
        """With the groups in a carried column. A clock depends on them, so any is dropped."""
        groups = Groups.from_labels(self.carried[name], len(self), name)
        return replace(self, groups=groups, clock=None)

    def stated_errors(self) -> NDArray[np.float64] | None:
        """Those in the `error_columns`, with NaN for a feature that has none."""
        nothing = np.full(len(self) * bool(self.error_columns), np.nan)
        columns = [self.annotations[name] if name else nothing for name in self.error_columns]
        return np.column_stack(columns).astype(float) if columns else None

    def row_index(self) -> Any:
        """The index of a data frame of results: the source's own, or else its times."""
        import pandas as pd

        if self.index is not None or not self.time_columns:
            return self.index
        columns = [self.carried[name] for name in self.time_columns]
        if len(columns) == 1:
            return pd.Index(columns[0], name=self.time_columns[0])
        return pd.MultiIndex.from_arrays(columns, names=self.time_columns)

    # Time

    @cached_property
    def times(self) -> Times | None:
        """Parsed on first use, since most fits of points never need them."""
        if self.parsed_times is not None or not self.time_columns or not len(self):
            return self.parsed_times
        if self.values.label_names:
            return parse_times(stored_time_columns(self.values, self.time_columns))
        return parse_times({name: self.carried[name] for name in self.time_columns})

    def with_clock(self, *, may_be_uneven: bool = True) -> Self:
        """As a series. Times that may not be uneven count only if they are even."""
        if self.clock is not None:
            return self
        if (column := self._column_of_stations()) is not None:
            return replace(self.grouped_by(column), parsed_times=self.times).with_clock(
                may_be_uneven=may_be_uneven
            )
        if self.rate is None and self.time_columns and len(self) >= MIN_TIMED_ROWS:
            name = quoted(self.time_columns[0])
            if self.times is not None:
                clock = clock_from_times(
                    self.times, self.groups, self.epochs, self.time_unit, values=self.values
                )
                if may_be_uneven or (clock.is_even and not clock.shares_steps):
                    return replace(self, clock=clock, parsed_times=self.times)
                warn(f"{quoted(self.times.name)} is uneven or repeats. The rows are taken as even.")
            elif may_be_uneven:
                cells = self.block(self.values.blocks()[0]).carried[self.time_columns[0]]
                if holds_dates(cells):  # Their gaps would go unseen.
                    raise InputError(
                        f"The times in {name} cannot be read; row 1 has {quoted(cells[0])}. Write "
                        f"them as in 2021-06-01 13:00, or give {option('rate=HZ')} if the rows "
                        "are evenly spaced."
                    )
                warn(f"{name} holds no time for many of the rows, so they are taken as even.")
        clock = clock_from_order(len(self), self.groups, self.epochs)
        if self.rate is not None:
            clock = replace(clock, rate=self.rate, unit=self.time_unit, column="time")
        return replace(self, clock=clock, parsed_times=vars(self).get("times"))

    def _column_of_stations(self) -> str | None:
        """The label that tells apart the rows of one date, if no groups are named."""
        if self.groups is not None or self.rate is not None or self.times is None:
            return None
        labels = {k: v for k, v in self.carried.items() if k not in self.time_columns}
        return column_of_stations(self.times.values, labels) if self.times.is_calendar else None

    def at_rate(self, rate: float, unit: str | None) -> Self:
        """As a series on a grid of so many steps in that unit, whatever the rows' own times."""
        assert self.times is not None
        step = self._unit_length(unit) / rate
        clock = clock_from_times(self.times, self.groups, self.epochs, None, step=step)
        return replace(self, clock=replace(clock, rate=rate, unit=unit), parsed_times=self.times)

    def elapsed(self, rate: float, unit: str | None) -> NDArray[np.float64]:
        """Each row's time in that unit, from 1970 for dates. Rows with none come at the rate."""
        clock = self.clock
        assert clock is not None
        if self.times is None or clock.column is None or not clock.has_rate(rate, unit):
            return clock.at_rows(np.arange(len(clock.segment_starts))) / rate
        return self.times_in(unit)

    def times_in(self, unit: str | None) -> NDArray[np.float64]:
        assert self.times is not None
        return (completed(self.times.values) + self.times.seconds_at_origin) / self._unit_length(
            unit
        )

    def dates(self, utc_offset: float | None = None) -> NDArray[np.float64] | None:
        """As `Times.local_dates`, for every row; None unless dates set the clock."""
        clock, times = self.clock, self.times
        if times is None or not times.is_calendar or (clock is not None and clock.column is None):
            return None
        return completed(times.local_dates(utc_offset))

    def steps_skipped(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The rows of an even series in order of time, and how many steps are missing after each.

        A gap counts in full even where it is so long that the grid is cut there.
        """
        clock = self.clock
        assert clock is not None
        steps = clock.at_rows(np.arange(len(clock.segment_starts)))
        order = np.argsort(steps, kind="stable")
        intervals = np.diff(steps[order])
        is_cut = clock.segment_starts[steps[order[1:]]] & (intervals > 0)
        is_cut &= ~segment_starts_of(order, self.groups, self.epochs)[1:]
        if is_cut.any() and clock.rate is not None and self.times is not None:
            elapsed = np.diff(self.times_in(clock.unit)[order])
            intervals[is_cut] = np.rint(elapsed[is_cut] * clock.rate)
        return order, np.r_[intervals - 1, 0].clip(0)

    def _unit_length(self, unit: str | None) -> float:
        """In the unit of `times.values`."""
        assert self.times is not None
        own = "s" if self.times.from_dates else self.time_unit or unit_named_in(self.times.name)
        return SECONDS[unit] / SECONDS[own] if unit in SECONDS and own in SECONDS else 1.0

    def on_grid(self) -> Self:
        """A series with a row for each step of its clock: the mean of the rows there, or NaN."""
        assert self.clock is not None
        return self if self.clock.steps is None and self.errors is None else self._regridded

    @cached_property
    def _regridded(self) -> Self:
        clock = self.clock
        assert clock is not None
        values: Any = GriddedRows(self.values, clock, self.errors)
        if self.values.in_memory or self.errors is not None:  # Errors are judged all together.
            needed = 16.0 * len(values) * self.n_features
            check_memory(needed, "The series with its gaps", "Give a part of it.")
            values = values[:]
        rows = np.arange(len(values)) if clock.steps is None else clock.previous_rows()
        clock = replace(clock, steps=None, offsets=None)
        return replace(
            self.take(rows, values), errors=None, error_columns=(), time_columns=(), clock=clock
        )

    def gap_warnings(self, first_row: int = 0) -> list[str]:
        """What stands against sliding windows over these rows. A stream's blocks each tell it."""
        is_timed = self.time_columns and not (self.rate or self.values.label_names)
        if not is_timed or len(self) < MIN_TIMED_ROWS:
            return []
        if self.times is None:
            return [f"The times in {quoted(self.time_columns[0])} could not be checked for gaps."]
        return describe_gaps(self.times, first_row)


def _columns_of(columns: list[int], rows: Any, _: int) -> Any:
    return rows.take(columns, axis=1) if isinstance(rows, np.ndarray) else rows[:, columns]
