"""Tables whose columns have types: Parquet files and record arrays."""

from collections.abc import Container
from typing import Any, BinaryIO

import numpy as np

from toral.files.data import Data, Request, quoted
from toral.files.limits import check_array
from toral.files.tables.columns import Table, assemble
from toral.runtime.extras import require
from toral.runtime.memory import check_memory


def read_parquet(file: BinaryIO, request: Request, notes: list[str]) -> Data:
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    return read_parquet_parts([(file, parquet.read_metadata(file))], request, notes)


def read_parquet_parts(parts: list[Any], request: Request, notes: list[str]) -> Data:
    """One table from files, each given with its metadata."""
    arrow = require("pyarrow", "parquet", "Reading Parquet")
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    groups = [meta.row_group(i) for _, meta in parts for i in range(meta.num_row_groups)]
    check_array((sum(meta.num_rows for _, meta in parts), parts[0][1].num_columns), 24, "The table")
    values = sum(g.column(j).num_values for g in groups for j in range(g.num_columns))
    unpacked = sum(group.total_byte_size for group in groups)
    check_memory(max(24.0 * values, unpacked), "The table", "Save a part of it.")
    tables = [parquet.ParquetFile(file).read(use_threads=False) for file, _ in parts]
    return assemble(arrow_table(arrow.concat_tables(tables)), request, notes)


def arrow_table(source: Any, nulls_elsewhere: Container[str] = ()) -> Table:
    """The columns of an Arrow table. A column of equally long lists becomes several."""
    arrow = require("pyarrow", "parquet", "Reading Parquet")
    if not source.num_rows:
        raise ValueError("The table has no rows.")
    stored = (source.schema.pandas_metadata or {}).get("index_columns", [])
    index = [name for name in source.column_names if name in stored]
    names, columns = [], []
    pairs = zip(source.column_names, source.columns, strict=True)
    for name, column in sorted(pairs, key=lambda pair: pair[0] not in index):
        kind = column.type
        if arrow.types.is_nested(kind):
            cells = column.to_numpy()
            shapes = {np.shape(cell) for cell in cells if cell is not None}
            if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
                raise ValueError(
                    f"Column {quoted(name)} holds lists of unequal length, or records. Save "
                    "one number a cell."
                )
            block = np.stack([np.full(shape, np.nan) if cell is None else cell for cell in cells])
            names += [f"{name}[{j}]" for j in range(shape[0])]
            columns += [_plain(part) for part in block.T]
            continue
        # NumPy would round long ids that have a null among them, and drop a time's zone.
        gappy = arrow.types.is_integer(kind) and (column.null_count or name in nulls_elsewhere)
        if gappy or arrow.types.is_decimal(kind) or getattr(kind, "tz", None):
            column = column.cast(arrow.string())
        names.append("" if name == "__index_level_0__" else name)
        columns.append(_plain(column.to_numpy()))
    return Table(names, columns, index_levels=len(index))


def record_table(records: np.ndarray) -> Table:
    names, columns = [], []
    for name in records.dtype.names or ():
        block = records.ravel()[name].reshape(records.size, -1)
        names += [name] if block.shape[1] == 1 else [f"{name}[{j}]" for j in range(block.shape[1])]
        columns += [_plain(part) for part in block.T]
    return Table(names, columns)


def _plain(values: np.ndarray) -> np.ndarray:
    """Real numbers and dates as they are, and anything else as text."""
    if values.dtype.kind in "iufmM":
        return values.astype(values.dtype.newbyteorder("="), copy=False)
    cells = [c.decode(errors="replace") if isinstance(c, bytes) else c for c in values.tolist()]
    return np.array(["" if cell is None or cell != cell else str(cell) for cell in cells], object)
