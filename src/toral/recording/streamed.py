"""A recording whose rows stay in their file. A sample of them settles how all are read."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from toral.errors import InputError
from toral.recording.arrays import from_array, note_if_transposed
from toral.recording.missing import GapCodes, missing_rows, without_codes
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.tables.assembly import has_row_per_sample
from toral.recording.tables.roles import find_roles
from toral.recording.tables.table import Table
from toral.runtime.memory import available_bytes
from toral.runtime.wording import without_streaming
from toral.streaming.rows import BLOCK_VALUES, Rows, reading

STREAMED_VALUES = 2**25  # a source with more is streamed unasked
# In each of the three stretches that make the sample.
_SAMPLED_ROWS, _SAMPLED_VALUES, _FEWEST_SAMPLED_ROWS = 2**16, 2**21, 8


class Source(Protocol):
    """It gives any range of its rows, and is small enough to send to a worker."""

    @property
    def shape(self) -> tuple[int, ...]:
        """With the samples on the first axis."""

    def blocks(self) -> list[slice]: ...

    def read(self, rows: slice) -> np.ndarray | Table | Recording:
        """An array has its samples on the first axis."""


def is_large(n_values: int) -> bool:
    fits = n_values <= BLOCK_VALUES or 48 * n_values <= available_bytes()
    return n_values > STREAMED_VALUES or not fits


def streamed(
    source: Source, name: str, request: Request, notes: list[str], *, insist: bool
) -> Recording | None:
    """None if its rows can only be understood all together. To `insist` is to refuse that."""
    request = replace(request, transpose=False)
    parts = [_read(source, rows) for rows in _sampled(source)]
    convert: Callable[[Any], Recording] = partial(_from_block, request)
    if tables := [part for part in parts if isinstance(part, Table)]:
        sample = replace(Table.joined(tables), n_rows=source.shape[0])
        roles = find_roles(sample, request, notes) if has_row_per_sample(sample, request) else None
        if (roles is None or roles.errors) and insist:
            raise InputError(
                f"A list of spikes, a long table, or one with errors is read whole. "
                f"{without_streaming()}"
            )
        if roles is None or roles.errors:
            return None
        convert = roles.recording
    samples = [convert(part) for part in parts]
    head = samples[0]
    note_if_transposed(head, source.shape[0], request, notes)
    judged = Recording.of(np.concatenate([part.read() for part in samples]))
    judged = replace(head, values=judged.values)
    codes = GapCodes.of(judged, request)
    without_codes(judged, request, notes, codes)
    values = _FileRows(source, name, convert, codes, request.distances, head)
    return replace(head, values=values, carried={})


class _FileRows(Rows):
    def __init__(
        self,
        source: Source,
        name: str,
        convert: Callable[[Any], Recording],
        codes: GapCodes,
        distances: bool,
        head: Recording,
    ) -> None:
        self._source, self._name, self._convert = source, name, convert
        self._codes, self._distances = codes, distances
        self.shape, self.dtype = (source.shape[0], head.n_features), head.values.dtype
        self.label_names = tuple(head.carried)

    def blocks(self) -> list[slice]:
        return self._source.blocks()

    def read(self, rows: slice) -> np.ndarray:
        return self.read_labelled(rows)[0]

    def read_labelled(self, rows: slice) -> tuple[np.ndarray, dict[str, Any]]:
        try:
            block = self._convert(stored := _read(self._source, rows))
            if not isinstance(stored, Table):  # `Roles` has refused a table's infinities already.
                missing_rows(block.read(), rows.start, distances=self._distances)
        except ValueError as error:
            raise InputError(f"{self._name}: {error}") from error
        return self._codes.removed(block.read()), dict(block.carried)


@dataclass(frozen=True)
class ArraySource:
    """An array that the user opened."""

    rows: Rows
    shape: tuple[int, ...]

    def blocks(self) -> list[slice]:
        return self.rows.blocks()

    def read(self, rows: slice) -> np.ndarray:
        return np.asarray(self.rows.read(rows).reshape(-1, *self.shape[1:]))


def _sampled(source: Source) -> list[slice]:
    """The start, the middle and the end, or all the rows if that is hardly more, block by block."""
    total, width = source.shape[0], math.prod(source.shape[1:])
    count = max(min(_SAMPLED_ROWS, _SAMPLED_VALUES // width), _FEWEST_SAMPLED_ROWS)
    if total <= 3 * count:
        return source.blocks()
    ends = (
        (max(block.start, start), min(block.stop, start + count))
        for start in (0, (total - count) // 2, total - count)
        for block in source.blocks()
    )
    return [slice(start, stop) for start, stop in ends if start < stop]


def _read(source: Source, rows: slice) -> np.ndarray | Table | Recording:
    with reading(rows):
        block = source.read(rows)
        if len(block) != rows.stop - rows.start:
            raise EOFError("the file has changed since it was opened")
    return replace(block, first_row=rows.start) if isinstance(block, Table) else block


def _from_block(request: Request, block: np.ndarray | Recording) -> Recording:
    return block if isinstance(block, Recording) else from_array(block, request, [])
