"""The table of angles, as CSV, Parquet or .npy, written a block of rows at a time."""

import csv
import io
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import numpy as np

from toral.files.atomic import atomic_path, is_stream, naming
from toral.files.units import TURN, Converter

Columns = Mapping[str, np.ndarray]

_FORMATS = {"": "csv", ".csv": "csv", ".txt": "csv", ".tsv": "tsv", ".npy": "npy"}
_FORMATS |= {".parquet": "parquet", ".pq": "parquet"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Where the list separator is ";", a spreadsheet starts a new cell inside ours.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
_TEXT_ROWS = 2**14


class _Sink(Protocol):
    def write(self, columns: Columns, n_carried: int) -> None: ...
    def close(self) -> None: ...


class Write(Protocol):
    def __call__(
        self, radians: np.ndarray, carried: Columns | None = None, sd: np.ndarray | None = None
    ) -> None: ...


def table_format(path: str | os.PathLike[str]) -> str:
    """The format that a name asks for. Raises if it cannot be written, so call it early."""
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise ValueError(f"Cannot write {suffix} files. Use .csv, .tsv, .parquet or .npy.")
    if _FORMATS[suffix] in ("npy", "parquet") and is_stream(path):
        raise ValueError(f"{os.fspath(path)} is a pipe or a device, which can only take CSV.")
    return _FORMATS[suffix]


class TableColumns:
    """Makes the table's columns for successive blocks of rows."""

    def __init__(self, units: str, unwrap: bool) -> None:
        self._convert, self._scale = Converter(units, unwrap), TURN[units] / TURN["radians"]

    def __call__(self, radians: np.ndarray, carried: Columns, sd: np.ndarray | None) -> Columns:
        """The carried columns and then the angles, whose names are never taken."""
        if any(len(column) != len(radians) for column in carried.values()):
            raise ValueError(f"Each carried column must have {len(radians)} rows.")
        results = {f"angle_{j + 1}": column for j, column in enumerate(self._convert(radians).T)}
        for j, column in enumerate(() if sd is None else sd.T):
            results[f"sd_{j + 1}"] = column * self._scale
        columns = {}
        for name, column in carried.items():
            free = name
            while free in results or free in columns or (free != name and free in carried):
                free = f"input_{free}"
            columns[free] = column
        return {**columns, **results}


@contextmanager
def open_table(
    path: str | os.PathLike[str],
    until: ExitStack | None = None,
    *,
    units: str = "radians",
    unwrap: bool = False,
) -> Iterator[Write]:
    """Yield `write(radians, carried, sd)`, to call for each block of rows in order.

    The file appears when the block ends well, or when that of `until` does. "-" is standard
    output. NaN becomes an empty cell.
    """
    kind, columns = table_format(path), TableColumns(units, unwrap)
    sinks: dict[str, Callable[[BinaryIO], _Sink]] = {
        "csv": lambda file: _Text(file, ","),
        "tsv": lambda file: _Text(file, "\t"),
        "npy": _Npy,
        "parquet": _Parquet,
    }
    name, n_rows = "Standard output" if path == "-" else path, 0
    with ExitStack() as stack:
        target = None if path == "-" else (until or stack).enter_context(atomic_path(path))
        with naming(name):
            # Appending never truncates the file behind /dev/stdout.
            mode = "ab" if is_stream(path) else "wb"
            file: Any = sys.stdout.buffer if target is None else target.open(mode)
            sink = sinks[kind](file)

        @stack.push
        def close(failure: type[BaseException] | None, *_: object) -> None:
            # After a failed write, closing fails again, and must not hide the first error.
            with (
                suppress(*[OSError] * bool(failure)),
                naming(name),
                file if target else nullcontext(),
            ):
                sink.close()

        def write(
            radians: np.ndarray, carried: Columns | None = None, sd: np.ndarray | None = None
        ) -> None:
            nonlocal n_rows
            first, n_rows = n_rows, n_rows + len(radians)
            with naming(name, f", while writing rows {first:,} to {n_rows - 1:,}"):
                sink.write(columns(radians, carried or {}, sd), len(carried or {}))

        yield write


def inert(text: str) -> str:
    """Text that no spreadsheet takes for a formula: an apostrophe goes before =, +, - and @."""
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", text)


class _Text:
    def __init__(self, file: BinaryIO, delimiter: str) -> None:
        self._file, self._delimiter, self._started = file, delimiter, False

    def write(self, columns: Columns, n_carried: int) -> None:
        if not self._started:
            self._started = True
            self._put([[_one_line_end(inert(name)) for name in columns]])
        for start in range(0, len(next(iter(columns.values()), ())), _TEXT_ROWS):
            cells = [_cells(column[start : start + _TEXT_ROWS]) for column in columns.values()]
            self._put(zip(*cells, strict=True))

    def _put(self, rows: Any) -> None:
        text = io.StringIO()
        csv.writer(text, delimiter=self._delimiter, lineterminator="\n").writerows(rows)
        pending = memoryview(text.getvalue().encode(errors="replace"))
        while pending:  # Unbuffered standard output may take only a part.
            pending = pending[self._file.write(pending) :]

    def close(self) -> None:
        self._file.flush()


def _one_line_end(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _cells(column: np.ndarray) -> list[Any]:
    if column.dtype.kind in "mM":
        import pandas as pd

        return ["" if pd.isna(moment) else str(moment) for moment in pd.Index(column)]
    if column.dtype.kind == "f":
        values = column.tolist() if column.dtype == np.float64 else list(map(str, column))
        return ["" if gap else v for v, gap in zip(values, np.isnan(column).tolist(), strict=True)]
    if column.dtype.kind in "iub":
        return list(column.tolist())
    return [_one_line_end(inert(str(cell))) for cell in column]


class _Npy:
    """No carried columns. NumPy pads its header so that the row count can grow in place."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._shape = file, (0, 0)
        self._header()

    def _header(self) -> None:
        header = {"descr": "<f8", "fortran_order": False, "shape": self._shape}
        np.lib.format.write_array_header_1_0(self._file, header)

    def write(self, columns: Columns, n_carried: int) -> None:
        angles = np.column_stack(list(columns.values())[n_carried:])
        self._file.write(angles.astype("<f8", copy=False).tobytes())
        self._shape = self._shape[0] + len(angles), angles.shape[1]

    def close(self) -> None:
        self._file.seek(0)
        self._header()


class _Parquet:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._writer: Any = None

    def write(self, columns: Columns, n_carried: int) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        arrays = {}
        for name, column in columns.items():
            if column.dtype.kind in "OU":
                # A file's name need not be valid Unicode.
                text = [str(cell).encode(errors="replace").decode() for cell in column]
                arrays[name] = pa.array(text, pa.string())
            else:
                arrays[name] = pa.array(column, from_pandas=True)
        table = pa.table(arrays)
        if self._writer is None:
            self._writer = pq.ParquetWriter(self._file, table.schema)
        self._writer.write_table(table.cast(self._writer.schema))

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()
