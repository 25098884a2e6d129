"""A long table, whose rows give a time, the name of a channel and one value, made wide."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.recording.cells import is_missing, narrowed, trim
from toral.recording.choice import choose_columns, group_column, split_choices
from toral.recording.column_names import words
from toral.recording.errors import error_columns
from toral.recording.names import given_names
from toral.recording.request import Request
from toral.recording.tables.roles import roles_by_content
from toral.recording.tables.table import Table
from toral.runtime.wording import counted, option, quoted

MAX_CHANNELS = 1000  # more are the names of rows
_CHANNELS = {
    "band",
    "bands",
    "passband",
    "filter",
    "filt",
    "filtercode",
    "fid",
    "channel",
    "sensor",
}
_CHANNELS |= {"variable", "parameter", "measure", "measurement", "metric", "quantity", "analyte"}
_SUBJECTS = {"subject", "participant", "patient", "animal", "individual", "person", "id", "site"}
_VALUES = {"value", "values", "val", "result", "reading", "mag", "magnitude", "flux"}
_ENDINGS = (["name"], ["id"], ["code"])


@dataclass(frozen=True)
class _Layout:
    """The places of a long table's columns."""

    times: list[int]
    subject: int | None
    carried: list[int]  # that the user asked for
    value: int
    error: int | None

    @property
    def keys(self) -> list[int]:
        return self.times if self.subject is None else [*self.times, self.subject]


def channel_column(names: Sequence[str]) -> int | None:
    return next((j for j, name in enumerate(names) if _stem(name) in _CHANNELS), None)


def widened(
    table: Table, request: Request, notes: list[str]
) -> tuple[Table, Request, frozenset[str]] | None:
    """With a column for each channel; or None if it is not long.

    Also gives the request that reads it, and the columns that the user asked to carry.
    """
    import pandas as pd

    names, fitted = table.names or [], list(given_names(request.fitted_names) or ())
    if (channel := channel_column(names)) is None or request.distances or set(fitted) & set(names):
        return None
    codes, labels = pd.factorize(
        narrowed(table.columns[channel], table.decimal), use_na_sentinel=False
    )
    levels = [trim(str(label)).removesuffix(".0") for label in labels]
    if not (1 < len(levels) <= MAX_CHANNELS or set(levels) <= set(fitted)):
        return None
    if labels.dtype.kind == "f" and (labels % 1).any():  # They are measurements.
        return None
    asked = [str(choice) for choice in split_choices(request.columns or ())]
    channels = asked if asked and set(asked) <= set(levels) else []
    layout = _layout(table, channel, replace(request, columns=None) if channels else request)
    if layout is None:
        return None
    notes.append(
        f"The table is long, so {quoted(names[layout.value])} is read as a channel for each "
        f"{quoted(names[channel])}. To prevent that, use {option('carry', names[channel])}."
    )
    wanted = (
        channels or fitted or [level for level in dict.fromkeys(levels) if not is_missing(level)]
    )
    places = {name: j for j, name in enumerate(wanted)}
    columns = np.array([places.get(level, -1) for level in levels])[codes]
    if (is_unnamed := np.array(list(map(is_missing, levels)))[codes]).any():
        notes.append(
            f"Skipped {counted(is_unnamed.sum(), 'row')} with no {quoted(names[channel])}."
        )
        table = table.take(~is_unnamed)
    is_named = request.groups is not None and not request.fitted_groups
    carried = frozenset(names[j] for j in (*layout.carried, *layout.keys[-1:] * is_named))
    return *_pivoted(table, layout, columns[~is_unnamed], wanted, request), carried


def _stem(name: str) -> str:
    parts = words(name)
    return " ".join(parts[:-1] if len(parts) > 1 and parts[-1:] in _ENDINGS else parts)


def _layout(table: Table, channel: int, request: Request) -> _Layout | None:
    names, width = table.names or [], len(table.columns)
    chosen, errors, carried = (
        choose_columns(choice, names, width)
        for choice in (request.columns or (), request.errors, request.carry)
    )
    subject = group_column(names, width, request)
    roles = roles_by_content(table)
    times = [j for j, role in roles.items() if role == "time"]
    if channel in (*chosen, *carried, subject) or not times:
        return None
    if subject is None:
        subject = next(
            (j for j, n in enumerate(names) if _names_subjects(n, table.columns[j])), None
        )
    numbers = [j for j, role in roles.items() if not role and j not in (channel, subject, *carried)]
    pairs = {numbers[j]: numbers[k] for j, k in error_columns([names[j] for j in numbers]).items()}
    values = chosen or [j for j in numbers if j not in (*pairs.values(), *errors)]
    if len(values) > 1 and not chosen:
        values = [j for j in values if _stem(names[j]) in _VALUES]
    if len(values) != 1:
        return None
    return _Layout(times, subject, carried, values[0], next(iter(errors), pairs.get(values[0])))


def _names_subjects(name: str, column: NDArray) -> bool:
    """A column whose labels hardly repeat numbers the rows."""
    return _stem(name) in _SUBJECTS and 2 * len(set(column.tolist())) <= len(column)


def _pivoted(
    table: Table, layout: _Layout, places: NDArray[np.intp], channels: list[str], request: Request
) -> tuple[Table, Request]:
    """`places` are each row's among the `channels`, or -1 if it is of none of them."""
    names, kept = table.names or [], sorted({*layout.keys, *layout.carried})
    rows, first = _wide_rows([table.columns[j] for j in layout.keys], places)
    headings, columns = [names[j] for j in kept], [table.columns[j][first] for j in kept]
    lines = None if table.lines is None else table.lines[first]
    for j, ending in ((layout.value, ""), (layout.error, "_err")):
        if j is not None:
            wide = np.full((len(channels) + 1, len(first)), np.nan)
            wide[places, rows] = table.numbers(j)
            headings, columns = (
                headings + [name + ending for name in channels],
                [*columns, *wide[:-1]],
            )
    after_features = len(kept) + len(channels)
    request = replace(
        request,
        carry=range(len(kept)),
        columns=range(len(kept), after_features),
        errors=range(after_features, len(columns)),
        groups=None if layout.subject is None else kept.index(layout.subject),
    )
    roles = {kept.index(j): "time" for j in layout.times}
    return Table(headings, columns, lines, table.decimal, roles), request


def _wide_rows(keys: list[NDArray], channels: NDArray[np.intp]) -> tuple[NDArray, NDArray]:
    """Each long row's wide row, and each wide row's first long one.

    Rows share one if their `keys` are equal, unless their channels are too.
    """
    import pandas as pd

    frame = pd.DataFrame(dict(enumerate([*keys, channels])))
    columns = list(frame)
    frame["repeat"] = frame.groupby(columns, sort=False, dropna=False).cumcount()
    rows = frame.groupby([*columns[:-1], "repeat"], sort=False, dropna=False).ngroup().to_numpy()
    return rows, np.unique(rows, return_index=True)[1]
