"""Stretches of regular lines, which Arrow parses, rounding each number correctly.

A stretch is taken only where its result is sure to be that of reading it cell by cell. Anything
else is left to that slower way, which knows the rarer spellings and can say what is wrong.
"""

import csv
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from toral.files.tables.cells import is_text
from toral.files.tables.layout import COMMENT_MARKS, Layout

_MISSING = ["", "NA", "N/A", "n/a", "NaN", "nan", "-nan", "NULL", "null", "None", "#N/A", "-", "?"]
# Numbers that lose nothing of their text, as 007 or an id such as 1E5 would.
_WHOLE = r"-?(0|[1-9]\d{0,14})"
_FRACTIONAL = rf"{_WHOLE}(\.\d+([eE][+-]?\d+)?|[eE][+-]\d+)?|-?\.\d+"
_SPACE, _QUOTE, _LINE_FEED, _RETURN = b' "\n\r'


@dataclass(frozen=True)
class Plan:
    """What a table's first rows say of its columns."""

    layout: Layout
    decimal: str | None
    numbers: list[int]
    used: frozenset[int]  # may be features, and so must hold no text
    words: list[int]  # kept as text, since they may be carried
    plain: list[int]  # may be carried too, but so far hold numbers that lose nothing of their text
    ids: list[int]  # those of the plain ones that must go on rising


@dataclass(frozen=True)
class Run:
    lines: np.ndarray
    numbers: np.ndarray
    words: list[np.ndarray]
    plain: list[np.ndarray]


def parse_run(chunk: bytes, delimiter: str, encoding: str, plan: Plan) -> Run | None:
    """One row for each line of the chunk, counted from 0; or None."""
    if not delimiter.isascii() or b"\0" in chunk or (b'"' in chunk and chunk.count(b'"') % 2):
        return None
    n_lines, chunk = _count_lines(chunk), _without_padding(chunk, delimiter)
    if not (plan.words or plan.plain) and b"D" in chunk:  # Fortran's exponent
        chunk = chunk.replace(b"D", b"E")
    try:
        columns = _arrow_columns(chunk, delimiter, encoding, plan)
        plain = [_as_numbers(columns[j], plan.decimal) for j in plan.plain]
    except (ValueError, csv.Error):  # Arrow raises the first for a short line, or for text.
        return None
    lengths = [pc.max(pc.binary_length(column)).as_py() for column in columns[plan.layout.width :]]
    longest = [pc.max(pc.binary_length(columns[j])).as_py() for j in plan.words]
    if (
        len(columns[0]) != n_lines
        or any(lengths)
        or max(longest, default=0) > csv.field_size_limit()
    ):
        return None
    words = [columns[j].to_numpy(zero_copy_only=False) for j in plan.words]
    numbers = np.empty((len(plan.numbers), n_lines))
    for place, j in zip(numbers, plan.numbers, strict=True):
        place[:] = columns[j].to_numpy(zero_copy_only=False)
    # Whether empty rows are data depends on what follows them.
    ends_empty = np.isnan(numbers[:, -1]).all() and not any(w[-1].strip() for w in words)
    if (ends_empty and not plain) or (words and _may_hide_remarks(chunk, words, plan)):
        return None
    return Run(np.arange(n_lines), numbers.T, words, plain)


def _arrow_columns(chunk: bytes, delimiter: str, encoding: str, plan: Plan) -> list[pa.Array]:
    """The table's columns, and then any that delimiters at the ends of the lines make."""
    first_line = re.split(rb"[\r\n]", chunk[: chunk.find(b"\n") + 1 or None], maxsplit=1)[0]
    n_cells = len(next(csv.reader([first_line.decode("latin-1")], delimiter=delimiter)))
    names = list(map(str, range(max(n_cells, plan.layout.width))))
    types = dict.fromkeys(names, pa.string()) | {names[j]: pa.float64() for j in plan.numbers}
    table = arrow_csv.read_csv(
        pa.BufferReader(chunk),
        arrow_csv.ReadOptions(
            column_names=names, encoding=encoding, block_size=2 * len(chunk) + 1, use_threads=False
        ),
        arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
        arrow_csv.ConvertOptions(
            column_types=types, null_values=_MISSING, decimal_point=plan.decimal or "."
        ),
        pa.system_memory_pool(),  # Its own pool reserves more addresses than a cap may allow.
    )
    return [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns]


def _as_numbers(cells: pa.Array, decimal: str | None) -> np.ndarray:
    """Of a column that may be carried. Raises ValueError if it must be kept as text."""
    cells = pc.ascii_rtrim(cells, " ")
    if pc.all(pc.match_substring_regex(cells, f"^{_WHOLE}$")).as_py():
        return np.asarray(cells.cast(pa.int64()))
    pattern = _FRACTIONAL.replace(r"\.", ",") if decimal == "," else _FRACTIONAL
    if not pc.all(pc.match_substring_regex(cells, f"^({pattern})$")).as_py():
        raise ValueError
    points = pc.replace_substring(cells, ",", ".") if decimal == "," else cells
    return np.asarray(points.cast(pa.float64()))


def _count_lines(chunk: bytes) -> int:
    codes = np.frombuffer(chunk, np.uint8)
    count = np.count_nonzero(codes == _LINE_FEED)
    if b"\r" in chunk:
        following = np.flatnonzero(codes == _RETURN) + 1
        count += np.count_nonzero(codes.take(following, mode="clip") != _LINE_FEED)
    return int(count)


def _without_padding(chunk: bytes, delimiter: str) -> bytes:
    """With no spaces at the start of a cell. Aligned columns are then parted by single spaces."""
    if delimiter == " ":
        chunk = chunk.replace(b"\t", b" ")
    if b" " not in chunk:
        return chunk
    codes = np.frombuffer(b"\n" + chunk + b"\n", np.uint8)
    is_space = codes == _SPACE
    if b'"' in chunk:
        is_space &= ~np.logical_xor.accumulate(codes == _QUOTE)
    starts, stops = (np.flatnonzero(is_space[1:] != is_space[:-1]) + 1).reshape(-1, 2).T
    is_padding = np.isin(codes[starts - 1], [ord(delimiter), _LINE_FEED, _RETURN])
    if delimiter == " ":  # Of the spaces that part two cells, the first stays.
        starts += ~(is_padding | np.isin(codes[stops], [_LINE_FEED, _RETURN]))
        is_padding = starts < stops
    if not is_padding.any():
        return chunk
    edges = np.zeros(len(codes), bool)
    edges[starts[is_padding]] = edges[stops[is_padding]] = True
    return codes[~np.logical_xor.accumulate(edges)][1:-1].tobytes()


def _may_hide_remarks(chunk: bytes, words: list[np.ndarray], plan: Plan) -> bool:
    """Comments and repeats of the header that Arrow would take for rows."""
    if plan.words[0] == 0 and any(
        m[0].encode() in chunk and m.encode() in chunk for m in COMMENT_MARKS
    ):
        starts = "\n" + "\n".join(words[0]).replace("\ufeff", "")
        if any(f"\n{mark}" in starts for mark in COMMENT_MARKS):
            return True
    header = (plan.layout.header or [])[: plan.layout.width]
    if len(header) < plan.layout.width or any(is_text(header[j]) for j in plan.numbers):
        return False
    return all((column == header[j]).any() for j, column in zip(plan.words, words, strict=True))
