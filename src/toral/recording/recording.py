"""A table of samples by features, with all that is known about its rows and columns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, issparse

from toral.errors import warn
from toral.recording.clock import SECONDS, Clock, clock_from_order, segment_starts_of, unit_named_in
from toral.recording.errors import means_by_step
from toral.recording.grid import clock_from_times, completed
from toral.recording.groups import Groups
from toral.recording.times import MIN_TIMED_ROWS, Times, describe_gaps, parse_times
from toral.runtime.memory import check_memory
from toral.runtime.wording import quoted
from toral.streaming.rows import is_stored

MIN_REPLICATE_RATIO = 1.5  # of the squared change from one time to the next, to that within a time
_COMPARED_ROWS = 2**14


@dataclass(frozen=True, eq=False)
class Recording:
    """What `as_recording` makes of any input. Rows need not have times, or even an order.

    Attributes
    ----------
    values : ndarray or CSR array of shape (n_samples, n_features), or a stored array
        A stored (memory-mapped, HDF5, Zarr or Dask) array keeps its shape until it is read.
    feature_names : tuple of str, or None
    sample_shape : tuple of int, or None
        The shape of a sample that was flattened, such as an image; () for a flat series.
    kind : str or None
        What the source says that the rows are, as in `Data.kind`.
    carried : mapping of str to array
        The times, ids and labels that go into the table of results.
    annotations : mapping of str to array
        Further columns that `groups` may name, such as the `obs` of an AnnData.
    index : pandas.Index or None
        The source's own labels for its rows.
    groups : Groups or None
    epochs : ndarray of int, or None
        Each row's epoch. Time does not run from one into the next, but they are no groups.
    time_columns : tuple of str
        The keys of `carried` that tell the time.
    rate, time_unit
        The sampling rate, if the source declares one; and the unit in which to count time.
    clock : Clock or None
        The regular grid of a series. See `with_clock`.
    epoch_names : tuple of str
        The source's named epochs, if it was read whole.
    known : ndarray of shape (n_samples, n_angles), or None
        Angles that the user knows, in turns, with NaN where unknown.
    absent_features : tuple of int
        Those of a decoder's features that the source lacks. They hold zeros.
    errors : ndarray of the shape of `values`, or None
        The standard deviation of each value.
    times_are_given : bool
        Whether the user passed the times beside the rows, and so means them to count.
    units : mapping of str to str
        By its name, the unit of each feature whose source gives one.
    """

    values: Any
    feature_names: tuple[str, ...] | None = None
    sample_shape: tuple[int, ...] | None = None
    kind: str | None = None
    carried: Mapping[str, Any] = field(default_factory=dict)
    annotations: Mapping[str, Any] = field(default_factory=dict)
    index: Any = None
    groups: Groups | None = None
    epochs: NDArray[np.intp] | None = None
    time_columns: tuple[str, ...] = ()
    rate: float | None = None
    time_unit: str | None = None
    clock: Clock | None = None
    epoch_names: tuple[str, ...] = ()
    known: NDArray[np.float64] | None = None
    absent_features: tuple[int, ...] = ()
    errors: NDArray[np.float64] | None = None
    times_are_given: bool = False
    units: Mapping[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return int(self.values.shape[0])

    @property
    def n_features(self) -> int:
        return math.prod(self.values.shape[1:])

    @cached_property
    def times(self) -> Times | None:
        """Parsed on first use, since most fits of points never need them."""
        if not self.time_columns or not len(self):
            return None
        return parse_times({name: self.carried[name] for name in self.time_columns})

    def row_index(self) -> Any:
        """The index of a data frame of results: the source's own, or else its times."""
        import pandas as pd

        if self.index is not None or not self.time_columns:
            return self.index
        columns = [self.carried[name] for name in self.time_columns]
        if len(columns) == 1:
            return pd.Index(columns[0], name=self.time_columns[0])
        return pd.MultiIndex.from_arrays(columns, names=self.time_columns)

    def read(self, rows: slice | NDArray[np.intp] = slice(None)) -> Any:
        """The values of those rows, flat and in memory. Sparse rows stay sparse."""
        values = self.values[rows]
        return values if issparse(values) else np.asarray(values).reshape(values.shape[0], -1)

    def take(self, rows: Any, values: Any = None) -> Self:
        """Some of the rows, with their own values or with new ones."""
        return replace(
            self,
            values=self.values[rows] if values is None else values,
            carried={name: column[rows] for name, column in self.carried.items()},
            annotations={name: column[rows] for name, column in self.annotations.items()},
            index=None if self.index is None else self.index[rows],
            groups=None if self.groups is None else self.groups.take(rows),
            epochs=None if self.epochs is None else self.epochs[rows],
            known=None if self.known is None else self.known[rows],
            errors=None if self.errors is None else self.errors[rows],
            clock=None,
        )

    def take_features(self, columns: list[int]) -> Self:
        if columns == list(range(self.n_features)):
            return self
        names = self.feature_names and tuple(self.feature_names[j] for j in columns)
        # HDF5 gives columns only in their own order.
        values = np.asarray(self.values) if is_stored(self.values) else self.values
        errors = None if self.errors is None else self.errors[:, columns]
        return replace(
            self, values=values[:, columns], feature_names=names, sample_shape=None, errors=errors
        )

    def with_absent_features(self, names: tuple[str, ...], present: list[int]) -> Self:
        """Its features are those at the `present` places among the names."""
        count, values = len(present), self.read()
        spread = csr_array(
            (np.ones(count, values.dtype), (np.arange(count), present)), (count, len(names))
        )
        absent = tuple(sorted(set(range(len(names))) - set(present)))
        errors = None if self.errors is None else self.errors @ spread
        return replace(
            self, values=values @ spread, feature_names=names, absent_features=absent, errors=errors
        )

    def with_values(self, values: Any, errors: NDArray[np.float64] | None = None) -> Self:
        """The same rows, with other features."""
        return replace(self, values=values, feature_names=None, sample_shape=None, errors=errors)

    def with_clock(self, *, may_be_uneven: bool = True) -> Self:
        """As a series. Times that may not be uneven, and are, are ignored with a warning."""
        if self.clock is not None:
            return self
        if self.rate is None and self.times is not None and len(self) >= MIN_TIMED_ROWS:
            clock = clock_from_times(
                self.times, self.groups, self.epochs, self.time_unit,
                are_replicates=self._are_replicates, may_drift=is_stored(self.values),
            )  # fmt: skip
            if may_be_uneven or (clock.is_even and not clock.shares_steps):
                return replace(self, clock=clock)
            warn(f"{quoted(self.times.name)} is uneven or repeats. The rows are taken as even.")
        elif self.rate is None and self.time_columns and len(self) >= MIN_TIMED_ROWS:
            name = quoted(self.time_columns[0])
            warn(f"The times in {name} cannot be read, so the rows are taken as even.")
        clock = clock_from_order(len(self), self.groups, self.epochs)
        if self.rate is not None:
            clock = replace(clock, rate=self.rate, unit=self.time_unit, column="time")
        return replace(self, clock=clock)

    def at_rate(self, rate: float, unit: str | None) -> Self:
        """As a series on a grid of so many steps in that unit, whatever the rows' own times."""
        assert self.times is not None
        step = self._unit_length(unit) / rate
        clock = clock_from_times(self.times, self.groups, self.epochs, None, step=step)
        return replace(self, clock=replace(clock, rate=rate, unit=unit))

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

    def _are_replicates(self, order: NDArray[np.intp], is_tied: NDArray[np.bool_]) -> bool:
        """If times are only rounded, rows change as much within one as from one to the next."""
        if is_stored(self.values) or issparse(self.values):
            return False
        steps = np.diff(self.values[order[:_COMPARED_ROWS]].astype(float), axis=0)
        if not (is_whole := ~np.isnan(steps).any(axis=1)).mean() > 1 / 2:
            return True  # Each row holds some of the channels.
        squares = np.square(steps[is_whole] / (np.abs(steps[is_whole]).mean(axis=0) + 1e-300))
        is_tied = is_tied[: len(steps)][is_whole]
        if is_tied.all() or not is_tied.any():
            return False
        return bool(squares[~is_tied].mean() > MIN_REPLICATE_RATIO * squares[is_tied].mean())

    def on_grid(self) -> Self:
        """A series with a row for each step of its clock: the mean of the rows there, or NaN."""
        assert self.clock is not None
        return self if self.clock.steps is None and self.errors is None else self._regridded

    @cached_property
    def _regridded(self) -> Self:
        clock = self.clock
        assert clock is not None
        n_steps = len(clock.segment_starts)
        check_memory(
            16.0 * n_steps * self.n_features, "The series with its gaps", "Give a part of it."
        )
        values = self.read()
        values = values.toarray() if issparse(values) else values
        values = means_by_step(values, self.errors, clock.at_rows(np.arange(n_steps)), n_steps)
        rows = np.arange(n_steps) if clock.steps is None else clock.previous_rows()
        regridded = self.take(rows, values)
        return replace(regridded, errors=None, clock=replace(clock, steps=None, offsets=None))

    def gap_warnings(self, first_row: int = 0) -> list[str]:
        """What stands against sliding windows over these rows."""
        if not self.time_columns or self.rate or len(self) < MIN_TIMED_ROWS:
            return []
        if self.times is None:
            return [f"The times in {quoted(self.time_columns[0])} could not be checked for gaps."]
        return describe_gaps(self.times, first_row)
