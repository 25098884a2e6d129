"""Cells as people and programs write them: numbers, marks of missing values, and text.

A column is an array of numbers, of dates or durations, or of str, with "" for an empty cell.
"""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

MISSING = ["", "-", "--", "—", "–", ".", "?", "NA", "N/A", "n.a.", "NaN", "-nan", "+nan", "NaT"]
MISSING += ["NULL", "None", "<NA>", "missing", "\\N", "nan(ind)", "-nan(ind)"]
MISSING += ["#N/A", "#NA", "#NV", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"]
_MISSING = {word.lower() for word in MISSING}
_PADDING = " \t\r\n\0\xa0\u2009\u202f\u3000\ufeff\u200b"
# Typographic signs and spaces, and the full-width forms of ASCII.
_TO_ASCII = str.maketrans("−’\xa0\u202f\u2009", "-'   ") | {0xFEE0 + c: c for c in range(33, 127)}


def _grammar(mark: str, thousands: str) -> str:
    whole = "|".join([r"\d+", *(rf"[1-9]\d{{0,2}}(?:[{part}]\d{{3}})+" for part in thousands)])
    fraction = r"\.\d*" if mark == "." else r",\d+"
    # Fortran writes D for E, and drops the letter before an exponent of three digits.
    usual = rf"(?:(?:{whole})(?:{fraction})?|[{mark}]\d+)(?:[eEdD][+-]?\d+)?"
    return rf"^[+-]?(?:{usual}|\d*[{mark}]\d{{4,}}[+-][1-3]\d\d|(?i:inf|infinity))$"


# By the decimal mark. Where nothing has shown it, a comma is not accepted.
_NUMBER = {".": _grammar(".", ", '"), ",": _grammar(",", ". '"), None: _grammar(".", " '")}
_ANY_NUMBER = re.compile(f"{_NUMBER['.']}|{_NUMBER[',']}", re.ASCII)
# Numbers that would lose something of their text, as the ids 007 and 1E5 would.
SPELT_OUT = r"^\+|^-?0\d|^\d+[deDE]\d|^-?\d{16}"


def trim(cell: str) -> str:
    return cell.strip(_PADDING)


def is_missing(cell: str) -> bool:
    return trim(cell).lower() in _MISSING


def is_number(cell: str) -> bool:
    """Under either decimal mark."""
    return _ANY_NUMBER.match(trim(cell).translate(_TO_ASCII)) is not None


def is_text(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def trimmed(cells: Any) -> pa.Array:
    """A column of str, or Arrow's strings, as Arrow's strings without their padding."""
    return pc.utf8_trim(pa.array(cells, pa.large_string()), _PADDING)


def matches(cells: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return np.asarray(pc.match_substring_regex(cells, pattern))


def are_numbers(cells: Any, decimal: str | None) -> NDArray[np.bool_]:
    return matches(_in_ascii(trimmed(cells)), _NUMBER[decimal])


def to_numbers(
    cells: Any, decimal: str | None, n_columns: int = 1
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Each cell's value, correctly rounded; and which cells are text, whose value is NaN.

    The cells may be those of several columns, one after the other.
    """
    written = trimmed(cells)
    is_gap = np.asarray(pc.is_in(pc.utf8_lower(written), pa.array(_MISSING, pa.large_string())))
    is_valid = matches(written := _in_ascii(written), _NUMBER[decimal])
    plain = written = written.filter(is_valid)
    thousands = "." if decimal == "," else ","
    for old, new in ((thousands, ""), (" ", ""), ("'", ""), (",", "."), ("D", "e"), ("d", "e")):
        plain = pc.replace_substring(plain, old, new)
    values, is_grouped = np.full(len(is_gap), np.nan), np.zeros(len(is_gap), bool)
    values[is_valid] = pc.replace_substring_regex(plain, r"(\d)([+-])", r"\1e\2").cast(pa.float64())
    is_grouped[is_valid] = matches(written, rf"^\W?\d+[{thousands}]\d{{3}}$")
    if is_grouped.any():
        is_valid = is_valid & ~_stray_marks(values.reshape(n_columns, -1), is_grouped)
    return np.where(is_valid, values, np.nan), ~(is_valid | is_gap)


def _in_ascii(cells: pa.Array) -> pa.Array:
    is_other = pc.invert(pc.string_is_ascii(cells))
    others = [cell.translate(_TO_ASCII) for cell in cells.filter(is_other).to_pylist()]
    return pc.replace_with_mask(cells, is_other, pa.array(others, cells.type)) if others else cells


def _stray_marks(columns: NDArray, is_grouped: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Cells such as 1,234 among small fractions, where the mark can hardly part thousands."""
    others = np.where(is_grouped.reshape(columns.shape) | ~np.isfinite(columns), 0, abs(columns))
    has_fractions = (others % 1).any(axis=1, keepdims=True)
    is_far = has_fractions & (abs(columns) > 10 * others.max(axis=1, keepdims=True))
    return np.asarray(is_grouped & is_far.ravel())


def narrowed(column: NDArray, decimal: str | None) -> NDArray:
    """As whole numbers if that loses nothing; or else as numbers; or else as it is."""
    if column.dtype == object:
        if any(map(is_text, column[:100])):  # Most text shows at once.
            return column
        cells = trimmed(column)
        values = to_numbers(cells, decimal)[0]
        is_lost = ~np.isfinite(values) & (np.asarray(pc.binary_length(cells)) > 0)
        if is_lost.any() or matches(cells, SPELT_OUT).any():
            return column
        column = values
    is_whole = column.dtype.kind == "f" and (abs(column) < 2**53).all()
    return column.astype(np.int64) if is_whole and (column == np.rint(column)).all() else column


def plain_column(column: Any) -> Any:
    """Of an array of any type, or of a series or an index of pandas."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiubmM":
        return np.asarray(column, column.dtype.newbyteorder("="))
    import pandas as pd

    column = pd.Series(np.asarray(column, object) if isinstance(column, np.ndarray) else column)
    if column.dtype.kind in "fiub" and hasattr(column.dtype, "numpy_dtype"):  # nullable numbers
        if not column.hasnans:
            return column.to_numpy(column.dtype.numpy_dtype)
        if column.dtype.kind != "b":
            return column.to_numpy(float, na_value=np.nan)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.array
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.array.to_timestamp().to_numpy()
    cells = column.to_numpy(object, copy=True)
    empty = pd.isna(cells)
    cells[empty] = None
    kind = pd.api.types.infer_dtype(cells)
    if kind in ("date", "datetime", "datetime64"):
        zoned = getattr(cells[empty.argmin()], "tzinfo", None) is not None
        return plain_column(pd.to_datetime(cells, utc=zoned))
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(cells).to_numpy()
    if kind == "integer" and not empty.any() and abs(cells).max() < 2**63:
        return cells.astype(np.int64)
    if kind in ("floating", "mixed-integer-float", "decimal") or (
        kind == "integer" and abs(cells[~empty]).max() < 2**53
    ):
        return cells.astype(float)
    cells[empty] = ""
    if kind == "string":
        return cells
    texts = (c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in cells)
    return np.fromiter(texts, object, len(cells))
