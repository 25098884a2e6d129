"""Numbers as people and programs write them. Every value is rounded once, by `float`."""

import re
import unicodedata
from typing import Any

import numpy as np

_MISSING = frozenset(
    ["", "-", "--", "—", "–", ".", "?", "na", "n/a", "n.a.", "nan", "-nan", "+nan", "nat"]
) | {"null", "none", "<na>", "missing", "\\n", "#n/a", "#na", "#nv", "#div/0!", "#value!"}
_MISSING |= {"#ref!", "#num!", "#name?", "#null!", "nan(ind)", "-nan(ind)"}
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_SIGNS = str.maketrans({"−": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?P<group>[{group} '])\d{{3}}(?:(?P=group)\d{{3}})*|\d+"
    fraction = r"\.\d*" if mark == "." else r",\d+"
    # Fortran writes D for E, and drops the letter before an exponent of three digits.
    exponent = r"[eEdD](?P<power>[+-]?\d+)|(?<=\d{4})(?P<bare>[+-][1-3]\d\d)"
    return re.compile(
        rf"(?=[+-]?[{mark}]?\d)(?P<sign>[+-]?)(?P<whole>{whole})?(?P<fraction>{fraction})?"
        rf"(?:{exponent})?"
    )


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_ONE_GROUP = {".": re.compile(r"\W?\d+,\d{3}"), ",": re.compile(r"\W?\d+\.\d{3}")}


def trim(cell: str) -> str:
    return cell.strip().strip("\0\ufeff\u200b").strip()


def is_missing(cell: str) -> bool:
    return trim(cell).lower() in _MISSING


def parse_number(cell: str, decimal: str | None) -> float | None:
    """The value of a cell: NaN if it is missing, None if it is text.

    With `decimal` None, nothing has shown which mark the file uses, so a comma is not accepted.
    """
    cell = trim(cell)
    if not cell.isascii():
        cell = cell.translate(_SIGNS)
        # Full-width forms only: NFKC would also turn a superscript into a digit.
        cell = re.sub("[\uff01-\uff5e]", lambda m: unicodedata.normalize("NFKC", m[0]), cell)
    if cell.lower() in _MISSING:
        return np.nan
    match = _GRAMMAR[decimal or "."].fullmatch(cell)
    if match is None:
        return float(cell) if _INFINITE.fullmatch(cell) else None
    if (decimal is None and "," in cell) or (match["bare"] and not match["fraction"]):
        return None
    whole = (match["whole"] or "0").replace(match["group"] or " ", "")
    power = match["power"] or match["bare"] or 0
    return float(f"{match['sign']}{whole}.{(match['fraction'] or '')[1:]}e{power}")


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    value = parse_number(cell, ".")
    if value is None:
        value = parse_number(cell, ",")
    return value is not None and value == value


def is_text(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def parse_cells(cells: np.ndarray, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The values of an array of str, and a mask of the cells that are text, whose value is NaN."""
    flat = cells.ravel().tolist()
    # Most cells go straight to `float`, but it would accept 1_000, and a point among commas.
    joined = "\x1f".join(flat).replace("_", "!").replace("D", "E")
    if decimal == ",":
        joined = joined.replace(".", "!").replace(",", ".")
    plain = joined.split("\x1f")
    if len(plain) != len(flat):
        plain = ["!"] * len(flat)
    text, grouped = np.zeros(len(flat), bool), np.zeros(len(flat), bool)
    try:
        values = np.fromiter(map(float, plain), float, len(flat))
    except ValueError:
        values = np.empty(len(flat))
        for index, cell in enumerate(plain):
            try:
                values[index] = float(cell)
            except ValueError:
                value = parse_number(flat[index], decimal)
                values[index], text[index] = np.nan if value is None else value, value is None
                grouped[index] = bool(
                    value and _ONE_GROUP[decimal or "."].fullmatch(trim(flat[index]))
                )
    if grouped.any():
        stray = _stray_marks(values.reshape(cells.shape), grouped.reshape(cells.shape)).ravel()
        values[stray], text[stray] = np.nan, True
    return values.reshape(cells.shape), text.reshape(cells.shape)


def _stray_marks(values: np.ndarray, grouped: np.ndarray) -> np.ndarray:
    """Cells such as 1,234 among small fractions, where the mark can hardly part thousands."""
    others = np.where(grouped | ~np.isfinite(values), 0, abs(values))
    return np.asarray(grouped & (others % 1).any(axis=0) & (abs(values) > 10 * others.max(axis=0)))


def as_carried(column: np.ndarray, decimal: str | None) -> np.ndarray:
    """Numbers where that loses nothing, and otherwise the text as it was written."""
    if column.dtype != object:
        whole = column.dtype.kind == "f" and (abs(column) < 2**53).all() and not (column % 1).any()
        return column.astype(np.int64) if whole else column.copy()
    cells, rows = distinct(column)
    joined = "\n".join(cells.tolist())
    if not (unchanged := _is_trim(joined, len(cells))):
        cells = np.array([trim(cell) for cell in cells], object)
        joined = "\n".join(cells)
    # Leading zeros, long ids and ids such as 1E5 must survive.
    if not re.search(r"^\+|^-?0\d|^\d+[deDE]\d|^-?\d{16}|[^\d\n.,eED+-]", joined, re.MULTILINE):
        values, text = parse_cells(cells, decimal)
        if not text.any() and (np.isfinite(values) == (cells != "")).all():
            return (values if re.search("[.,]", joined) else as_carried(values, decimal))[rows]
    return column if unchanged else cells[rows]


def _is_trim(joined: str, count: int) -> bool:
    """Whether none of `count` lines starts or ends in a space or the like."""
    codes = np.frombuffer(f"\n{joined}\n".encode(errors="replace"), np.uint8)
    ends = np.flatnonzero(codes == 10)
    edges = codes[np.r_[ends[1:] - 1, ends[:-1] + 1]]
    return len(ends) == count + 1 and bool((((edges > 32) & (edges < 127)) | (edges == 10)).all())


def distinct(column: np.ndarray) -> tuple[np.ndarray, Any]:
    """The cells that differ, and each row's among them. Labels repeat, and are looked at once."""
    if len(column) < 2000 or len(set(column[:2000])) > 1000:
        return column, slice(None)
    from pandas import factorize

    rows, cells = factorize(column)
    return cells, rows
