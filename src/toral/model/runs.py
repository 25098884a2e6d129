"""A partition of rows into runs, such as trials, with operations that never cross from one to the
next. None loops over the runs in Python, so a thousand trials cost about as much as one long run.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import uniform_filter1d

_MAX_COMPARED_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Runs:
    edges: NDArray[np.intp]  # (runs + 1,): run j is edges[j]:edges[j + 1], and is never empty

    @classmethod
    def of_lengths(cls, lengths: ArrayLike) -> "Runs":
        return cls(np.append(0, np.cumsum(lengths)).astype(np.intp))

    @classmethod
    def starting_at(cls, is_start: NDArray[np.bool_]) -> "Runs":
        """The first row always starts one."""
        return cls(np.r_[0, np.flatnonzero(is_start[1:]) + 1, len(is_start)])

    @classmethod
    def of_labels(cls, labels: NDArray) -> "Runs":
        """Of equal neighbours."""
        return cls.starting_at(np.r_[True, labels[1:] != labels[:-1]])

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def n_rows(self) -> int:
        return int(self.edges[-1])

    @property
    def firsts(self) -> NDArray[np.intp]:
        return self.edges[:-1]

    @property
    def lasts(self) -> NDArray[np.intp]:
        return self.edges[1:] - 1

    @cached_property
    def lengths(self) -> NDArray[np.intp]:
        return np.diff(self.edges)

    @cached_property
    def labels(self) -> NDArray[np.intp]:
        """Each row's run."""
        return self.spread(np.arange(len(self)))

    @cached_property
    def positions(self) -> NDArray[np.intp]:
        """Each row's number within its run."""
        return np.arange(self.n_rows) - self.spread(self.firsts)

    @cached_property
    def starts(self) -> NDArray[np.bool_]:
        """Whether each row is the first of its run."""
        is_start = np.zeros(self.n_rows, bool)
        is_start[self.firsts] = True
        return is_start

    def take(self, rows: NDArray[np.intp]) -> "Runs":
        """Those of some rows, in order. A skipped row ends a run."""
        return Runs.starting_at(self.starts[rows] | (np.diff(rows, prepend=0) != 1))

    def first(self, n_rows: int) -> "Runs":
        """Those of at most so many rows."""
        return Runs(np.unique(self.edges.clip(0, n_rows)))

    def spread(self, by_run: NDArray) -> NDArray:
        """Each run's value, at each of its rows."""
        return by_run.repeat(self.lengths, axis=0)

    def sums(self, values: NDArray) -> NDArray:
        return np.add.reduceat(values, self.firsts)

    def rises(self, values: NDArray) -> NDArray:
        """From the first row of each run to its last."""
        return np.asarray(values[self.lasts] - values[self.firsts])

    def moving_means(self, values: NDArray, width: int, mode: str = "reflect") -> NDArray:
        """The `mode` extends each run, as in `scipy.ndimage`."""
        return self.each(partial(uniform_filter1d, size=width, axis=1, mode=mode), values)

    def batches(self) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp] | slice, int]]:
        """The runs of each length: their numbers, all their rows, and that length."""
        return iter(self._batches)

    def each(self, function: Callable[..., NDArray], *arrays: NDArray) -> NDArray:
        """A value for each row. The function takes and gives stacks of shape (runs, length, …)."""
        out = None
        for _, rows, length in self._batches:
            found = function(*(stacked(array, rows, length) for array in arrays))
            found = found.reshape(-1, *found.shape[2:])
            if isinstance(rows, slice):
                return found
            out = np.empty((self.n_rows, *found.shape[1:]), found.dtype) if out is None else out
            out[rows] = found
        assert out is not None
        return out

    @cached_property
    def _batches(self) -> list[tuple[NDArray[np.intp], NDArray[np.intp] | slice, int]]:
        lengths = np.unique(self.lengths).tolist()
        if len(lengths) == 1:
            return [(np.arange(len(self)), slice(None), lengths[0])]
        members = [np.flatnonzero(self.lengths == length) for length in lengths]
        return [
            (some, (self.firsts[some, None] + np.arange(length)).ravel(), length)
            for some, length in zip(members, lengths, strict=True)
        ]


def stacked(values: NDArray, rows: NDArray[np.intp] | slice, length: int) -> NDArray:
    """One batch of runs, of shape (runs, length, …)."""
    return values[rows].reshape(-1, length, *values.shape[1:])


def stretches(truths: NDArray[np.bool_], runs: Runs | None = None) -> NDArray[np.intp]:
    """The start and the stop of each stretch of true values within a run, of shape (count, 2)."""
    is_cut = np.diff(truths, prepend=False, append=False)
    if runs is not None:
        is_cut[runs.edges] = True
    return np.c_[np.flatnonzero(truths & is_cut[:-1]), np.flatnonzero(truths & is_cut[1:]) + 1]


def excerpts(n_rows: int, most: int, count: int) -> NDArray[np.intp]:
    """All the rows; or else at most so many, in `count` stretches from all over."""
    if n_rows <= most:
        return np.arange(n_rows)
    within = np.arange(max(most // count, 1))
    return (np.linspace(0, n_rows - len(within), count).astype(np.intp)[:, None] + within).ravel()


@lru_cache(64)
def compared_rows(n_rows: int, most: int = _MAX_COMPARED_ROWS) -> NDArray[np.intp]:
    """A fixed random subset, since the first rows of a sorted table are not typical."""
    rows = np.sort(np.random.default_rng(0).permutation(n_rows)[:most])
    rows.flags.writeable = False
    return rows
