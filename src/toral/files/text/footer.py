"""Totals, remarks and empty rows below a table's data."""

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from toral.files.text.layout import Layout, is_blank, is_comment
from toral.recording.cells import is_number, is_text, to_numbers, trim
from toral.recording.column_names import is_date

FOOTER_ROWS = 32
MAX_DEVIATION_ERROR = 0.2  # relative, by which that of the first rows may miss that of all
_SUMMARY = re.compile(
    r"(?i)((grand )?totals?|sum|mean|average|avg|median|count|std[. ]*(dev)?|st[. ]*dev"
    r"|(?P<name>sd|sem|min|max))\W*"  # These are also people and places.
)
_AGREES: dict[str, Callable[[NDArray, NDArray], NDArray]] = {
    "sd": lambda row, data: abs(row - (sd := data.std(axis=0))) <= MAX_DEVIATION_ERROR * sd,
    "min": lambda row, data: row <= data.min(axis=0),
    "max": lambda row, data: row >= data.max(axis=0),
}


def count_footer(
    last: list[list[str]], first: NDArray, layout: Layout, decimal: str | None, *, totals: bool
) -> int:
    """How many of the `last` rows are no data. `first` holds the cells of the table's first rows.

    Without `totals`, only remarks are looked for.
    """
    start = len(last)
    while start and (
        is_blank(row := last[start - 1])
        or is_comment(row)
        or _is_remark(row, layout)
        or (totals and _summary_in(row))
    ):
        start -= 1
    summaries = [k for k in range(start, len(last)) if _summary_in(last[k])]
    # Where such words label the data too, they prove nothing.
    is_doubtful = any(map(_summary_in, last[:start]))
    if len(summaries) == 1 and not is_doubtful:
        is_doubtful = not _is_borne_out(last[summaries[0]], first, layout, decimal)
    start = summaries[-1] + 1 if summaries and is_doubtful else start
    return len(last) - start if start else 0


def _summary_in(cells: list[str]) -> re.Match[str] | None:
    return next(filter(None, (_SUMMARY.fullmatch(trim(cell)) for cell in cells[:8])), None)


def _is_borne_out(cells: list[str], first: NDArray, layout: Layout, decimal: str | None) -> bool:
    """A lone "SD" or "Max" among labels may be a label, unless its numbers are what it says."""
    word = _summary_in(cells)
    assert word is not None
    place = [trim(cell) for cell in cells].index(word.string)
    if not word["name"] or len(cells) < layout.width or place >= layout.width:
        return True
    if not any(is_text(cell) and not is_date(cell) for cell in first[:-1, place]):
        return True
    rows = np.vstack([first[:-1], cells[: layout.width]])
    values = to_numbers(rows.ravel(), decimal)[0].reshape(rows.shape)
    values = values[:, np.isfinite(values).all(axis=0)]
    agrees = _AGREES.get(word["name"].lower())
    return bool(agrees and values.size and agrees(values[-1], values[:-1]).all())


def _is_remark(cells: list[str], layout: Layout) -> bool:
    """Words that cannot be a row's time or label."""
    first = trim(cells[0]) if cells else ""
    if not first[:1].isalpha() or not is_text(first) or is_date(first):
        return False
    if layout.starts_with_label:
        return len(cells) < layout.width and " " in first and is_blank(cells[1:])
    return layout.width > 1 and not any(map(is_number, cells))
