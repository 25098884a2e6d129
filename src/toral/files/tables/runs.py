"""Stretches of regular lines, which pandas parses.

A stretch is taken only where its result is sure to be that of reading it cell by cell. Anything
else is left to that slower way, which knows the rarer spellings and can say what is wrong.
"""

import csv
import io
from dataclasses import dataclass
from typing import Any

import numpy as np

from toral.files.tables.cells import is_text
from toral.files.tables.layout import COMMENT_MARKS, Layout

_MISSING = ["", "NA", "N/A", "n/a", "NaN", "nan", "-nan", "NULL", "null", "None", "#N/A", "-", "?"]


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
    import pandas as pd

    width, quotes = plan.layout.width, b'"' in chunk
    if not delimiter.isascii() or b"\0" in chunk or _has_long_cell(chunk, delimiter, quotes):
        return None
    if not (plan.words or plan.plain) and b"D" in chunk:  # Fortran's exponent
        chunk = chunk.replace(b"D", b"E")
    missing: Any = _MISSING
    if plan.words:
        missing = dict.fromkeys([*plan.numbers, *plan.plain], _MISSING)
    # Before 3.1, pandas rounds correctly only on request.
    old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    try:
        frame = pd.read_csv(
            io.BytesIO(chunk),
            sep=r"\s+" if delimiter == " " else delimiter,
            decimal=plan.decimal or ".",
            encoding=encoding,
            header=None,
            dtype=dict.fromkeys(plan.words, object) or None,
            na_values=missing,
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            **({"float_precision": "round_trip"} if old else {}),
        )
    except (ValueError, OverflowError):
        return None
    kinds = [dtype.kind for dtype in frame.dtypes]
    if len(kinds) < width or any(kinds[j] not in "if" for j in (*plan.numbers, *plan.plain)):
        return None
    words = [frame[j].to_numpy(object) for j in plan.words]
    numbers = (frame if len(kinds) == len(plan.numbers) else frame[plan.numbers]).to_numpy(float)
    if (
        (quotes and _count(chunk, "\n") != len(frame))
        or not _are_full(chunk, frame, delimiter, width, quotes)
        or (plan.decimal == "," and _count(chunk, ".") != sum("".join(w).count(".") for w in words))
        or (plan.words and _may_hide_remarks(chunk, words, plan))
        # Whether empty rows are data depends on what follows them.
        or (
            np.isnan(numbers[-1]).all() and not any(w[-1].strip() for w in words) and not plan.plain
        )
    ):
        return None
    plain = [frame[j].to_numpy() for j in plan.plain]
    return Run(np.arange(len(frame)), numbers, words, plain)


def _count(chunk: bytes, character: str) -> int:
    return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord(character)))


def _has_long_cell(chunk: bytes, delimiter: str, quotes: bool) -> bool:
    step, ends = csv.field_size_limit() // 2, b"\n\r" + (b"" if quotes else delimiter.encode())
    return not all(
        any(chunk.find(end, at, at + step) >= 0 for end in ends)
        for at in range(0, len(chunk) - step, step)
    )


def _are_full(chunk: bytes, frame: Any, delimiter: str, width: int, quotes: bool) -> bool:
    """Whether each line has the table's cells and no more. pandas fills a short line in silence."""
    if (extra := frame.shape[1] - width) > 0:
        marks = (delimiter * extra).encode()
        ends = chunk.count(marks + b"\n") + (b"\r" in chunk and chunk.count(marks + b"\r"))
        if ends != len(frame):
            return False
    last = frame.iloc[:, -1].to_numpy()
    doubtful = np.flatnonzero(last == "" if last.dtype == object else np.isnan(last))
    if not len(doubtful):
        return True
    if width > 1 and delimiter != " " and not quotes:
        return _count(chunk, delimiter) == len(frame) * (frame.shape[1] - 1)
    lines = chunk.splitlines()
    texts = (lines[row].decode("latin-1").strip(" ") for row in doubtful)
    rows = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    return all(len(cells) == frame.shape[1] for cells in rows)


def _may_hide_remarks(chunk: bytes, words: list[np.ndarray], plan: Plan) -> bool:
    """Comments and repeats of the header that pandas would take for rows."""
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
