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
from toral.recording.clock import Clock, UnevenTimesError, clock_from_order, clock_from_times
from toral.recording.groups import Groups
from toral.recording.times import MIN_TIMED_ROWS, Times, describe_gaps, parse_times
from toral.runtime.memory import check_memory
from toral.runtime.wording import quoted
from toral.streaming.rows import is_stored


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

    def __len__(self) -> int:
        return int(self.values.shape[0])

    @property
    def n_features(self) -> int:
        return math.prod(self.values.shape[1:])

    @cached_property
    def times(self) -> Times | None:
        """Parsed on first use, since most fits of points never need them."""
        if not self.time_columns or len(self) < MIN_TIMED_ROWS:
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
            clock=None,
        )

    def take_features(self, columns: list[int]) -> Self:
        if columns == list(range(self.n_features)):
            return self
        names = self.feature_names and tuple(self.feature_names[j] for j in columns)
        # HDF5 gives columns only in their own order.
        values = np.asarray(self.values) if is_stored(self.values) else self.values
        return replace(self, values=values[:, columns], feature_names=names, sample_shape=None)

    def with_absent_features(self, names: tuple[str, ...], present: list[int]) -> Self:
        """Its features are those at the `present` places among the names."""
        count, values = len(present), self.read()
        spread = csr_array(
            (np.ones(count, values.dtype), (np.arange(count), present)), (count, len(names))
        )
        absent = tuple(sorted(set(range(len(names))) - set(present)))
        return replace(self, values=values @ spread, feature_names=names, absent_features=absent)

    def with_values(self, values: Any) -> Self:
        """The same rows, with other features."""
        return replace(self, values=values, feature_names=None, sample_shape=None)

    def with_clock(self, *, strict: bool = True) -> Self:
        """As a series. Uneven times are refused; or unless `strict`, ignored with a warning."""
        if self.clock is not None:
            return self
        if self.rate is None and self.times is not None:
            try:
                clock = clock_from_times(self.times, self.groups, self.epochs, self.time_unit)
                return replace(self, clock=clock)
            except UnevenTimesError as error:
                error.raise_or_warn(strict)
        elif self.rate is None and self.time_columns and len(self) >= MIN_TIMED_ROWS:
            name = quoted(self.time_columns[0])
            warn(f"The times in {name} cannot be read, so the rows are taken as even.")
        clock = clock_from_order(len(self), self.groups, self.epochs)
        if self.rate is not None:
            clock = replace(clock, rate=self.rate, unit=self.time_unit, column="time")
        return replace(self, clock=clock)

    def on_grid(self) -> Self:
        """A series with a row for each step of its clock, of NaN where a step was skipped."""
        assert self.clock is not None
        return self if self.clock.steps is None else self._regridded

    @cached_property
    def _regridded(self) -> Self:
        assert self.clock is not None
        shape = len(self.clock.segment_starts), self.n_features
        check_memory(16.0 * math.prod(shape), "The series with its gaps", "Give a part of it.")
        values = np.full(shape, np.nan)
        values[self.clock.steps] = self.values.toarray() if issparse(self.values) else self.values
        regridded = self.take(self.clock.previous_rows(), values)
        return replace(regridded, clock=replace(self.clock, steps=None))

    def gap_warnings(self, first_row: int = 0) -> list[str]:
        """What stands against sliding windows over these rows."""
        if not self.time_columns or self.rate or len(self) < MIN_TIMED_ROWS:
            return []
        if self.times is None:
            return [f"The times in {quoted(self.time_columns[0])} could not be checked for gaps."]
        return describe_gaps(self.times, first_row)
