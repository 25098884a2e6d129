"""Parquet: a file, or a folder of parts, which may be partitioned as in day=3/part-0.parquet."""

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from toral.errors import InputError
from toral.files.opened import Opened, parquet_files
from toral.recording.cells import narrowed, plain_column
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.tables.assembly import from_table
from toral.recording.tables.table import Table
from toral.runtime.memory import check_memory
from toral.runtime.wording import quoted
from toral.streaming.rows import aligned_blocks, block_rows

_BATCH_ROWS, _BUFFER_BYTES = 2**16, 2**18
_USUAL_CUTS = 4

Keys = dict[str, Any]  # the columns that a part's folders give


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    return from_table(table(opened, request, notes), request, notes)


def table(opened: Opened, request: Request, notes: list[str]) -> Table:
    parts = _parts(opened)
    groups = [meta.row_group(i) for *_, meta in parts for i in range(meta.num_row_groups)]
    check_array(
        (sum(meta.num_rows for *_, meta in parts), parts[0][2].num_columns), 24, "The table"
    )
    values = sum(g.column(j).num_values for g in groups for j in range(g.num_columns))
    unpacked = sum(group.total_byte_size for group in groups)
    check_memory(max(24.0 * values, unpacked), "The table", "Save a part of it.")
    tables = [(pq.ParquetFile(file).read(use_threads=False), keys) for file, keys, _ in parts]
    return _joined(tables)


def _parts(opened: Opened) -> list[tuple[Any, Keys, Any]]:
    """Each file with its keys and metadata, once they are seen to be parts of one table."""
    if not opened.is_folder:
        return [(opened.file, {}, pq.read_metadata(opened.file))]
    parts: list[tuple[Any, Keys, Any]] = []
    for path in parquet_files(opened.path):
        pairs = (name.split("=", 1) for name in path.relative_to(opened.path).parts[:-1])
        keys, metadata = (
            {key: unquote(value) for key, value in pairs},
            pq.read_metadata(path),
        )
        if parts and not (metadata.schema.equals(parts[0][2].schema) and [*keys] == [*parts[0][1]]):
            raise InputError(
                f"The columns of {quoted(path.name)} differ from those of "
                f"{quoted(parts[0][0].name)}, in name or type. Give a folder that holds the parts "
                "of one table."
            )
        parts.append((path, keys, metadata))
    for key in parts[0][1]:
        labels = narrowed(np.array([keys[key] for _, keys, _ in parts], object), None)
        for (_, keys, _), label in zip(parts, labels, strict=True):
            keys[key] = label
    return parts


def _joined(parts: list[tuple[Any, Keys]], nulls_elsewhere: Container[str] = ()) -> Table:
    """The columns of Arrow tables. A column of equally long lists becomes several."""
    source = pa.concat_tables([part for part, _ in parts])
    if not source.num_rows:
        raise InputError("The table has no rows.")
    described = source.schema.pandas_metadata or {}
    index = [name for name in source.column_names if name in described.get("index_columns", [])]
    coded = {c["name"] for c in described.get("columns", []) if c["pandas_type"] == "categorical"}
    columns: list[tuple[str, np.ndarray, str | None]] = []
    pairs = zip(source.column_names, source.columns, strict=True)
    for name, column in sorted(pairs, key=lambda pair: pair[0] not in index):
        kind = column.type
        if not pa.types.is_nested(kind):
            label = name in coded or pa.types.is_dictionary(kind)
            role = "index" if name in index else "label" if label else None
            # NumPy would round long ids that have a null among them, and drop a time's zone.
            gappy = pa.types.is_integer(kind) and (column.null_count or name in nulls_elsewhere)
            if gappy or pa.types.is_decimal(kind) or getattr(kind, "tz", None):
                column = column.cast(pa.string())
            name = "" if name == "__index_level_0__" else name
            columns.append((name, plain_column(column.to_numpy()), role))
        elif (block := _equal_lists(column)) is None:
            columns.append((name, np.full(len(column), np.nan), "nested"))
        else:
            columns += [
                (f"{name}[{j}]", plain_column(part), None) for j, part in enumerate(block.T)
            ]
    for key in parts[0][1]:
        if key not in source.column_names:
            labels = plain_column(np.array([keys[key] for _, keys in parts]))
            columns.append((key, labels.repeat([len(part) for part, _ in parts]), "label"))
    roles = {j: role for j, (*_, role) in enumerate(columns) if role}
    return Table([name for name, *_ in columns], [c for _, c, _ in columns], roles=roles)


def _equal_lists(column: Any) -> np.ndarray | None:
    inner = getattr(column.type, "value_type", None)
    if inner is None or pa.types.is_nested(inner):
        return None
    cells = column.to_numpy()
    lengths = {len(cell) for cell in cells if cell is not None}
    if len(lengths) != 1 or not (length := lengths.pop()):
        return None
    return np.stack([np.full(length, np.nan) if cell is None else cell for cell in cells])


@dataclass(frozen=True)
class _Parquet:
    paths: list[Path]
    keys: list[Keys]
    groups: np.ndarray  # for each row group: its file, its number there, its first row, its end
    width: int
    gappy: frozenset[str]  # columns of whole numbers that have a null somewhere

    @property
    def shape(self) -> tuple[int, ...]:
        return int(self.groups[-1, 3]), self.width

    def blocks(self) -> list[slice]:
        """Small row groups are joined, and very large ones cut."""
        parts: list[slice] = []
        for start, end in self.groups[:, 2:].tolist():
            if parts and end - parts[-1].start <= block_rows(self.width):
                parts[-1] = slice(parts[-1].start, end)
            else:
                # Each cut decodes the group from its start, so there are few of them.
                size = max(2 * block_rows(self.width), -(-(end - start) // _USUAL_CUTS))
                cuts = aligned_blocks(end - start, self.width, size)
                parts += [slice(start + cut.start, start + cut.stop) for cut in cuts]
        return parts

    def expansion(self) -> tuple[int, int]:
        return sum(path.stat().st_size for path in self.paths), math.prod(self.shape)

    def read(self, rows: slice) -> Table:
        groups = self.groups[(self.groups[:, 2] < rows.stop) & (self.groups[:, 3] > rows.start)]
        tables, size = [], min(_BATCH_ROWS, block_rows(self.width))
        for part in np.unique(groups[:, 0]):
            own, path = groups[groups[:, 0] == part], self.paths[part]
            at, batches = int(own[0, 2]), []
            with pq.ParquetFile(path, buffer_size=_BUFFER_BYTES, pre_buffer=False) as file:
                for batch in file.iter_batches(size, own[:, 1].tolist(), use_threads=False):
                    if at + len(batch) > rows.start:
                        batches.append(batch[max(rows.start - at, 0) : rows.stop - at])
                    if (at := at + len(batch)) >= rows.stop:
                        break
            tables.append((pa.Table.from_batches(batches), self.keys[part]))
        return _joined(tables, self.gappy)


def open_source(opened: Opened, request: Request, notes: list[str]) -> _Parquet | None:
    parts, groups, gappy, end, values = _parts(opened), [], set(), 0, 0
    for part, (*_, metadata) in enumerate(parts):
        for number in range(metadata.num_row_groups):
            if not (group := metadata.row_group(number)).num_rows:
                continue
            groups.append((part, number, end, end := end + group.num_rows))
            columns = [group.column(j) for j in range(group.num_columns)]
            values += sum(column.num_values for column in columns)
            gappy |= _may_have_nulls(columns)
    if request.transpose or not end:
        return None
    paths = [path for path, *_ in parts] if opened.is_folder else [opened.path]
    keys = [keys for _, keys, _ in parts]
    return _Parquet(paths, keys, np.array(groups), max(values // end, 1), frozenset(gappy))


def _may_have_nulls(columns: Sequence[Any]) -> set[str]:
    return {
        column.path_in_schema
        for column in columns
        if column.physical_type.startswith("INT")
        and column.is_stats_set
        and column.statistics.null_count
    }
