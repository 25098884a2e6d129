"""A large file, read a block at a time. Its first rows settle what the columns are."""

import math
import os
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from toral.files.arrays import from_array
from toral.files.catalogue import recognise
from toral.files.data import Data, Request
from toral.files.limits import check_array, check_values, expands_too_far
from toral.files.missing import note_usual_mark, without_mark
from toral.files.opened import Opened
from toral.files.orientation import note_if_transposed
from toral.files.reader import explained
from toral.files.sources import Source
from toral.files.tables.choice import unique_names
from toral.files.tables.columns import assemble
from toral.files.tables.table import Table
from toral.files.tables.typed import record_table
from toral.runtime.memory import available_bytes
from toral.runtime.wording import NO_STREAMING, listed, quoted
from toral.streaming.rows import BLOCK_VALUES, Rows, block_rows, reading

STREAMED_VALUES = 2**25  # a file with more is streamed unasked
_HEAD_ROWS = 2**16


class StreamedData(Rows):
    """`head` is the first rows as `read` gives them, with the notes on the file."""

    def __init__(self, name: str, source: Source, request: Request, notes: list[str]) -> None:
        self.name, self.source, self.request = name, source, request
        count = min(source.shape[0], _HEAD_ROWS, 4 * block_rows(math.prod(source.shape[1:])))
        first = self._stored(slice(0, count))
        self._recent: dict[int, np.ndarray] = {}
        if isinstance(first, Table):
            head, self._features = assemble(first, request, notes), first.features
            if head.kind is None:
                self._check_judged(first, head, count)
        else:
            head = first if isinstance(first, Data) else from_array(first, request, [])
        is_long = isinstance(first, Table) and head.kind == "signal"
        self.needs_all_rows = is_long or bool(head.error_columns)
        if request.missing_value is None:
            note_usual_mark(head, request, notes)
        note_if_transposed(head, source.shape[0], request, notes)
        carried = {name: column[:1].copy() for name, column in head.carried.items()}
        self.head = replace(
            head,
            points=head.points[:1].copy(),
            missing=head.missing[:1].copy(),
            carried=carried,
            notes=tuple(notes),
        )
        self.shape = source.shape[0], head.points.shape[1]

    def blocks(self) -> list[slice]:
        return self.source.blocks()

    def with_features(self, names: list[str]) -> Self:
        """The same table, with its features in another order."""
        other = copy(self)
        other.head = replace(self.head, feature_names=tuple(names))
        return other

    def read(self, rows: slice) -> Data:
        try:
            stored, request = self._stored(rows), replace(self.request, first_row=rows.start)
            if isinstance(stored, Table):
                data = self._from_table(stored)
            else:
                data = stored if isinstance(stored, Data) else from_array(stored, request, [])
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from error
        return without_mark(data, request.missing_value)

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        """The points of some rows, for the report. Asked in order, it reads each block once."""
        numbers = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows
        found = []
        for part in self._blocks_of(numbers):
            if part.start not in self._recent:
                self._recent = dict(list(self._recent.items())[-1:])
                self._recent[part.start] = self.read(part).points
            inside = numbers[(numbers >= part.start) & (numbers < part.stop)]
            found.append(self._recent[part.start][inside - part.start])
        return np.concatenate(found)

    def _blocks_of(self, numbers: np.ndarray) -> list[slice]:
        low, high = int(numbers.min()), int(numbers.max())
        return [part for part in self.blocks() if part.stop > low and part.start <= high]

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_recent": {}}

    def _stored(self, rows: slice) -> np.ndarray | Table | Data:
        with reading(rows):
            stored = self.source.read(rows)
            if isinstance(stored, np.ndarray) and stored.dtype.names:
                stored = record_table(stored)
            if isinstance(stored, Table):
                stored.first_row, count = rows.start, len(stored.columns[0])
            elif isinstance(stored, Data):
                count = len(stored)
            else:
                count = stored.shape[-self.request.transpose]
            if count != rows.stop - rows.start:
                raise EOFError("the file has changed since it was opened")
        return stored

    def _from_table(self, table: Table) -> Data:
        """Carried columns keep the file's types, which a block's values must not change."""
        columns = dict(
            zip(unique_names(table.names, len(table.columns)), table.columns, strict=True)
        )
        names = self.head.feature_names or self._features
        if absent := [quoted(name) for name in names if name not in columns]:
            raise ValueError(
                f"From row {table.first_row + 1:,} on, some rows lack {listed(absent)}."
            )
        kept = [columns[name] for name in names]
        features = Table(list(names), kept, table.lines, table.decimal, first_row=table.first_row)
        only = Request(columns=range(len(names)), distances=self.request.distances)
        return replace(
            assemble(features, only, []),
            carried={name: columns[name] for name in self.head.carried},
            feature_names=self.head.feature_names,
            time_columns=self.head.time_columns,
        )

    def _check_judged(self, first: Table, head: Data, count: int) -> None:
        """A column that starts empty, or like a clock, may be a feature further down."""
        total, features = self.source.shape[0], set(self._features)
        if count == total or self.request.columns or self.request.fitted_names is not None:
            return
        names = unique_names(first.names, len(first.columns))
        named = {n for j, n in enumerate(names) if first.roles.get(j) != "nested"}
        doubtful = named - features - set(head.carried)
        for start in ((total - count) * 3 // 8, total - count) if head.carried else ():
            table = self._stored(slice(start, start + count))
            assert isinstance(table, Table)
            with suppress(ValueError):  # A bad cell is reported when its block is read.
                assemble(table, self.request, [])
                doubtful |= set(table.features) - features
        if doubtful:
            raise ValueError(
                f"The first {count:,} rows do not show whether these are features: "
                f"{listed([quoted(name) for name in sorted(doubtful)])}. Name the features with "
                f"{self.request.spell('columns')}."
            )


def open_streamed(name: str, request: Request, insist: bool) -> StreamedData | None:
    """The file, if it is large and can be streamed. To insist is to stream it at any size."""
    notes, source, kind = list[str](), None, ""
    if name != "-" and not os.path.exists(name):
        return None  # The reader says so.
    # A pipe can be read only once.
    if name != "-" and (os.path.isfile(name) or os.path.isdir(name)):
        with Opened(name) as opened:
            with explained(name, "zip" if opened.begins(b"PK") else "HDF5"):
                found = None if opened.is_packed else recognise(opened, request, insist)
            if found is not None and hasattr(found.code, "open_source"):
                with explained(name, kind := found.name):
                    found.check_options(request)
                    # Text must be read through to count its rows, so its size is judged first.
                    if insist or kind != "text" or is_large(found.code.count_values(opened)):
                        source = found.code.open_source(opened, request, notes)
    with explained(name, kind):
        if source is None and insist:
            raise ValueError(
                "Only an array in a plain .npy, HDF5, netCDF or Zarr file, or a Parquet or text "
                "table without transpose=True, can be streamed. " + NO_STREAMING
            )
        if source is None or not (is_large(check_values(source.shape)) or insist or kind == "text"):
            return None
        if not insist and expands_too_far(*source.expansion()):
            return None  # A tiny file must not start hours of work. The reader may refuse it.
        check_array(source.shape[1:], 8, "A row")
        data = StreamedData(name, source, request, notes)
        if data.head.kind == "spikes" and insist:
            raise ValueError(f"Spikes are counted in memory. {NO_STREAMING}")
        if data.needs_all_rows and insist:
            raise ValueError(f"A long table, or one with errors, is read whole. {NO_STREAMING}")
        return None if data.head.kind == "spikes" or data.needs_all_rows else data


def is_large(values: int) -> bool:
    return values > STREAMED_VALUES or (values > BLOCK_VALUES and 48 * values > available_bytes())
