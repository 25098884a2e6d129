"""A large file, read a block at a time. Its first rows settle what the columns are."""

import math
import os
from contextlib import suppress
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np

from toral.files.arrays import from_array
from toral.files.data import Data, Request, listed, quoted
from toral.files.limits import check_array, check_values, expands_too_far
from toral.files.missing import note_usual_mark, without_mark
from toral.files.reader import check_options, explained, kind_by_signature
from toral.files.sources import Source, open_source
from toral.files.stores import folder_kind
from toral.files.tables.columns import Table, assemble, unique_names
from toral.files.tables.typed import record_table
from toral.streaming.rows import Rows, block_rows, reading

STREAMED_VALUES = 2**25  # a file with more is streamed unasked
_KINDS = (".npy", "HDF5", "Zarr", "Parquet")
_HEAD_ROWS = 2**16


class StreamedData(Rows):
    """`head` is the first rows as `read` gives them, with the notes on the file."""

    def __init__(self, name: str, source: Source, request: Request, notes: list[str]) -> None:
        self.name, self.source, self.request = name, source, request
        count = min(source.shape[0], _HEAD_ROWS, 4 * block_rows(math.prod(source.shape[1:])))
        first = self._stored(slice(0, count))
        self._names: list[str] = []
        self._recent: dict[int, np.ndarray] = {}
        if isinstance(first, Table):
            head = assemble(first, request, notes)
            self._names = unique_names(first.names, len(first.columns))
            self._check_judged(head, count)
        else:
            head = from_array(first, request, [])
        if request.missing_value is None:
            note_usual_mark(head, request, notes)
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
                data = from_array(stored, request, [])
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

    def _stored(self, rows: slice) -> np.ndarray | Table:
        with reading(rows):
            stored = self.source.read(rows)
            if isinstance(stored, np.ndarray) and stored.dtype.names:
                stored = record_table(stored)
            if isinstance(stored, Table):
                stored.first_row, count = rows.start, len(stored.columns[0])
            else:
                count = stored.shape[-self.request.transpose]
            if count != rows.stop - rows.start:
                raise EOFError("the file has changed since it was opened")
        return stored

    def _from_table(self, table: Table) -> Data:
        """Carried columns keep the file's types, which a block's values must not change."""
        columns = dict(zip(self._names, table.columns, strict=True))
        names = self.head.feature_names or ()
        features = Table(list(names), [columns[name] for name in names], first_row=table.first_row)
        only = Request(columns=range(len(names)), from_command=self.request.from_command)
        return replace(
            assemble(features, only, []),
            carried={name: columns[name] for name in self.head.carried},
            time_columns=self.head.time_columns,
        )

    def _check_judged(self, head: Data, count: int) -> None:
        """A column that starts empty, or like a clock, may be a feature further down."""
        total, features = self.source.shape[0], set(head.feature_names or ())
        if count == total or self.request.columns or self.request.fitted_names is not None:
            return
        doubtful = set(self._names) - features - set(head.carried)
        for start in ((total - count) * 3 // 8, total - count) if head.carried else ():
            table = self._stored(slice(start, start + count))
            assert isinstance(table, Table)
            with suppress(ValueError):  # A bad cell is reported when its block is read.
                doubtful |= set(assemble(table, self.request, []).feature_names or ()) - features
        if doubtful:
            raise ValueError(
                f"The first {count:,} rows do not show whether these are features: "
                f"{listed([quoted(name) for name in sorted(doubtful)])}. Name the features with "
                f"{self.request.spell('columns')}."
            )


def open_streamed(name: str, request: Request, insist: bool) -> StreamedData | None:
    """The file, if it is large and can be streamed. To insist is to stream it at any size."""
    path, notes, source = Path(os.path.abspath(name)), list[str](), None
    if name != "-" and not path.exists():
        return None  # The reader says so.
    kind = "" if name == "-" else _kind_of(path)
    with explained(name, kind):
        if kind in _KINDS:
            check_options(kind, request)
            source = open_source(path, kind, request, notes)
        if source is None and insist:
            raise ValueError(
                "Only an array in a plain .npy, HDF5 or Zarr file, or a Parquet table without "
                "--transpose, can be streamed. Leave out --stream, --workers and --scheduler."
            )
        if source is None or not (check_values(source.shape) > STREAMED_VALUES or insist):
            return None
        if not insist and expands_too_far(*source.expansion()):
            return None  # A tiny file must not start hours of work. The reader may refuse it.
        check_array(source.shape[1:], 8, "A row")
        return StreamedData(name, source, request, notes)


def _kind_of(path: Path) -> str:
    if path.is_dir():
        return folder_kind(path)
    if not path.is_file():  # A pipe can be read only once.
        return ""
    with path.open("rb") as file:
        return kind_by_signature(file.read(4096))
