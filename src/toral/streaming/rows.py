"""`Rows`: a table of numbers that gives a block of its rows at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from toral.errors import InputError
from toral.runtime.memory import check_memory
from toral.runtime.threads import blocks
from toral.streaming.passes import Runner, merged, on_threads

BLOCK_VALUES, _BLOCK_ROWS = 2**22, 2**18
_LARGEST_BLOCK = 2**25  # values; a chunk beyond this is read in parts
MERGE_FAN_IN = 4

Summary = TypeVar("Summary")
Pieces = Iterator[tuple[NDArray[np.intp], NDArray]]  # row numbers, and those rows
# Takes consecutive rows and the number of the first.
BlockFunction = Callable[[Any, int], NDArray]


class Span(NamedTuple):
    """The rows of a result from `start` to `stop`, and the rows that are `read` to find them."""

    start: int
    stop: int
    read: slice


SpanFunction = Callable[[Any, Span], Any]


class Rows:
    """Of shape (n_rows, width). A subclass gives `blocks` and `read`, and the rest follows."""

    shape: tuple[int, ...]
    dtype: np.dtype
    in_memory = False
    is_lazy = False  # whether a result for each row is computed only on demand, as in Dask
    label_names: tuple[str, ...] = ()  # of the columns of times and ids that come with each block

    def blocks(self) -> list[slice]:
        """Consecutive ranges that cover the rows, and are cheap to read one by one."""
        raise NotImplementedError

    def read(self, rows: slice) -> Any:
        raise NotImplementedError

    def read_labelled(self, rows: slice) -> tuple[Any, dict[str, Any]]:
        return self.read(rows), {}

    def map_blocks(
        self,
        function: BlockFunction,
        row_shape: tuple[int, ...],
        *,
        overlap: int = 0,
        dtype: DTypeLike = float,
        working_width: int = 1,
    ) -> "MappedRows":
        """The rows that a function makes of these, when they are read.

        Row t depends on the rows from t to t + `overlap`, so there are that many fewer. The
        function gets few enough rows to hold `working_width` values for each.
        """
        width = max(working_width, math.prod(row_shape), self.shape[1])
        return MappedRows(self, _Mapping(function, overlap, width), row_shape, dtype)

    def reduce(
        self,
        visit: Callable[[Pieces], Summary],
        merge: Callable[[list[Summary]], Summary],
        run: Runner,
    ) -> Summary:
        """One pass: each block is summarised, and neighbouring summaries are merged."""
        unchanged = self.map_blocks(_unchanged, self.shape[1:], dtype=self.dtype)
        return unchanged.reduce(visit, merge, run)

    def spans(self, overlap: int = 0) -> list[Span]:
        """For each block, the runs of `overlap` + 1 rows that start in it."""
        ends = ((part.start, min(part.stop, len(self) - overlap)) for part in self.blocks())
        return [Span(a, b, slice(a, b + overlap)) for a, b in ends if a < b]

    def fill(
        self,
        function: SpanFunction,
        spans: Sequence[Span],
        row_shape: tuple[int, ...],
        dtype: DTypeLike,
        run: Runner,
    ) -> Any:
        """An array of what `function` gives for each span. It is `run` in this process."""
        shape = spans[-1].stop, *row_shape
        check_memory(
            float(math.prod(shape)) * np.dtype(dtype).itemsize,
            f"The result for {shape[0]:,} rows",
            "Pass dask.array.from_array(X) for a lazy result, or use `toral transform`.",
        )
        out = np.empty(shape, dtype)

        def write(span: Span) -> None:
            out[span.start : span.stop] = _read_and_call(self, function, span)

        for _ in run(write, spans, self.shape[1]):
            pass
        return out

    def fold(
        self, function: SpanFunction, spans: Sequence[Span], merge: Callable, run: Runner
    ) -> Any:
        """What `function` gives for each span, merged up a tree."""
        found = run(partial(_read_and_call, self, function), spans, self.shape[1])
        return merged(found, merge, MERGE_FAN_IN)

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Any) -> Any:
        """As NumPy indexes. Each block that holds a wanted row is read once."""
        rows, *columns = key if isinstance(key, tuple) else (key,)
        if isinstance(rows, slice) and (run := range(len(self))[rows]) and run.step == 1:
            return self.read(slice(run.start, run.stop))[:, *columns]
        numbers = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows
        if (numbers := np.asarray(numbers)).dtype == bool:
            numbers = np.flatnonzero(numbers)
        if numbers.size and not -len(self) <= numbers.min() <= numbers.max() < len(self):
            raise IndexError(f"There are only {len(self):,} rows.")
        wanted, places = np.unique(numbers.ravel() % len(self), return_inverse=True)
        found = self._pick(wanted) if len(wanted) else np.empty((0, *self.shape[1:]), self.dtype)
        return found[places].reshape(*numbers.shape, *self.shape[1:])[..., *columns]

    def _pick(self, rows: NDArray[np.intp]) -> NDArray:
        """Rows whose numbers ascend."""
        shares = np.split(rows, np.searchsorted(rows, [part.start for part in self.blocks()[1:]]))
        return np.concatenate(
            [self.read(slice(s[0], s[-1] + 1))[s - s[0]] for s in shares if len(s)]
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray:
        return np.asarray(self.read(slice(0, len(self))), dtype)


@dataclass(frozen=True)
class _Mapping:
    """Holds no source, so that it can go to a worker of Dask's."""

    function: BlockFunction
    overlap: int
    width: int  # the most values that the function holds for a row
    skips_gaps: bool = False

    def pieces(self, block: NDArray, first_row: int) -> Pieces:
        for part in blocks(len(block) - self.overlap, block_rows(self.width)):
            found = self.function(
                block[part.start : part.stop + self.overlap], first_row + part.start
            )
            numbers = first_row + np.arange(part.start, part.stop)
            if self.skips_gaps and (is_gap := np.isnan(found[:, 0])).any():
                numbers, found = numbers[~is_gap], found[~is_gap]
            yield numbers, found

    def joined(self, block: NDArray, span: Span) -> NDArray:
        found = [rows for _, rows in replace(self, skips_gaps=False).pieces(block, span.start)]
        return found[0] if len(found) == 1 else np.concatenate(found)

    def visited(self, visit: Callable[[Pieces], Any], block: NDArray, span: Span) -> Any:
        return visit(self.pieces(block, span.start))


class MappedRows(Rows):
    """The result of `map_blocks`."""

    _source: Rows
    _mapping: _Mapping

    def __init__(
        self, source: Rows, mapping: _Mapping, row_shape: tuple[int, ...], dtype: DTypeLike
    ) -> None:
        if isinstance(source, MappedRows):  # Then wide rows, such as windows, stay in pieces.
            first, source = source._mapping, source._source
            mapping = _Mapping(
                partial(_in_turn, first.function, mapping.function),
                first.overlap + mapping.overlap,
                max(first.width, mapping.width),
            )
        self._source, self._mapping, self.is_lazy = source, mapping, source.is_lazy
        self.label_names = source.label_names
        self.shape, self.dtype = (len(source) - mapping.overlap, *row_shape), np.dtype(dtype)

    def blocks(self) -> list[slice]:
        """Those of the source, cut down if these rows are wider."""
        is_wider = math.prod(self.shape[1:]) > self._source.shape[1]
        size = block_rows(self._mapping.width) if is_wider else len(self)
        return [
            slice(span.start + part.start, span.start + part.stop)
            for span in self._source.spans(self._mapping.overlap)
            for part in blocks(span.stop - span.start, size)
        ]

    def read(self, rows: slice) -> NDArray:
        return self.read_labelled(rows)[0]

    def read_labelled(self, rows: slice) -> tuple[NDArray, dict[str, Any]]:
        block, labels = self._source.read_labelled((span := self._span(rows)).read)
        found = self._mapping.joined(block, span)
        return found, {name: column[: len(found)] for name, column in labels.items()}

    def without_gaps(self) -> "MappedRows":
        """The same, but `reduce` passes over the rows that start with NaN."""
        mapping = replace(self._mapping, skips_gaps=True)
        return MappedRows(self._source, mapping, self.shape[1:], self.dtype)

    def collect(self, n_jobs: int | None) -> Any:
        """All the rows as an array, which is lazy if the source is Dask's."""
        spans, run = [self._span(rows) for rows in self.blocks()], on_threads(n_jobs)
        return self._source.fill(self._mapping.joined, spans, self.shape[1:], self.dtype, run)

    def reduce(
        self,
        visit: Callable[[Pieces], Summary],
        merge: Callable[[list[Summary]], Summary],
        run: Runner,
    ) -> Summary:
        spans = self._source.spans(self._mapping.overlap)
        summary: Summary = self._source.fold(
            partial(self._mapping.visited, visit), spans, merge, run
        )
        return summary

    def _span(self, rows: slice) -> Span:
        return Span(rows.start, rows.stop, slice(rows.start, rows.stop + self._mapping.overlap))

    def __repr__(self) -> str:
        return f"<{len(self):,} rows of {math.prod(self.shape[1:]):,} values, made on demand>"


def _unchanged(block: NDArray, _: int) -> NDArray:
    return block


def _in_turn(first: BlockFunction, second: BlockFunction, block: Any, first_row: int) -> NDArray:
    return second(first(block, first_row), first_row)


def _read_and_call(rows: Rows, function: SpanFunction, span: Span) -> Any:
    return function(rows.read(span.read), span)


def block_rows(width: int) -> int:
    return int(np.clip(BLOCK_VALUES // max(width, 1), 1, _BLOCK_ROWS))


def aligned_blocks(count: int, width: int, chunk: int) -> list[slice]:
    """Blocks of whole chunks of `chunk` rows, so that none is unpacked twice."""
    if chunk * width <= _LARGEST_BLOCK:
        return blocks(count, max(block_rows(width) // chunk, 1) * chunk)
    parts = -(-chunk * width // _LARGEST_BLOCK)
    return blocks(count, -(-chunk // parts))


@contextmanager
def reading(rows: slice) -> Iterator[None]:
    """Name the rows in whatever a storage library raises for a damaged chunk."""
    try:
        yield
    except (ImportError, MemoryError, InputError):
        raise
    except Exception as error:
        raise InputError(
            f"Rows {rows.start:,} to {rows.stop - 1:,} (counting from 0) cannot be read, and may "
            f"be damaged ({error}). Copy or save the data again."
        ) from error
