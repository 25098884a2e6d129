"""Numbers as people and programs write them. Every value is rounded once, by `float`."""

import re
import unicodedata

import numpy as np

_MISSING = frozenset(
    ["", "-", "--", "—", "–", ".", "?", "na", "n/a", "n.a.", "nan", "-nan", "+nan", "nat"]
) | {"null", "none", "<na>", "missing", "\\n", "#n/a", "#na", "#nv", "#div/0!", "#value!"}
_MISSING |= {"#ref!", "#num!", "#name?", "#null!"}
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
