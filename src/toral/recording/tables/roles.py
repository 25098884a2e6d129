"""Which of a table's columns are features, and which are times, ids, labels or errors.

The roles are found once, from all the rows or from a sample, and then hold for every block.
"""

import re
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from numpy.typing import NDArray

from toral.errors import InputError
from toral.recording import column_names
from toral.recording.cells import is_number, narrowed, to_numbers, trim
from toral.recording.choice import choose_columns, group_column, unique_names, wanted_columns
from toral.recording.errors import are_errors, error_columns
from toral.recording.missing import missing_rows
from toral.recording.names import given_names
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.tables.dated import dated_roles
from toral.recording.tables.table import Table
from toral.recording.time.calendar import calendar_by_name, calendar_by_value
from toral.runtime.threads import blocks, parallel_map
from toral.runtime.wording import counted, listed, option, quoted

_INSPECTED_CELLS, _SAMPLED_CELLS = 200, 4096  # of a column of text, to tell what it holds
_MIN_RISING_ROWS = 20
# A measurement that something clings to: (1.5), 1.5-, $1.50, 15%, 1.5 mV, 1+2j.
_DRESSED = re.compile(
    r"[^\w#]{0,3}\d*[.,]\d+[^\d]{0,6}|[-$€£(<>]+\d+\)?|-?\d+(\s?[%€°-]| [^\W\d]{1,3})|\(.*\dj\)"
)


@dataclass(frozen=True)
class Roles:
    """Columns go by their positions."""

    names: list[str]
    features: list[int]
    carried: dict[int, str]  # each with its role
    errors: dict[int, int]  # the column that holds a feature's standard deviations
    group: int | None
    empty: list[int]  # that would be features if they had values
    asked: list[int]  # to be carried
    numeric: frozenset[int]  # carried columns that must be numbers, however those are spelt
    narrow: frozenset[int]  # carried columns that are better held as whole numbers, or as numbers
    distances: bool

    def recording(self, table: Table) -> Recording:
        """Of the table, or of any block of its rows."""
        names = self.names
        if unique_names(table.names, len(table.columns)) != names:
            raise InputError(f"From row {table.first_row + 1:,} on, the columns are others.")
        for j in self.empty:
            if not np.isnan(table.numbers(j)).all():
                raise InputError(
                    f"The first rows do not show whether {quoted(names[j])} is a feature. Name the "
                    f"features with {option('columns=...')}."
                )
        values = _side_by_side([table.numbers(j) for j in self.features])
        missing_rows(  # It refuses infinity.
            values,
            distances=self.distances,
            place=lambda row, j: table.place(row, self.features[j]),
        )
        headings = tuple(names[j] for j in self.features)
        recording = Recording.of(
            values,
            feature_names=headings if table.names else None,
            headings=headings,
            carried={names[j]: self._carried(table, j) for j in self.carried},
            asked=frozenset(names[j] for j in self.asked),
            time_columns=tuple(names[j] for j, role in self.carried.items() if role == "time"),
            annotations={names[j]: table.numbers(j) for j in self.errors.values()},
            error_columns=tuple(
                names[self.errors[j]] if j in self.errors else ""
                for j in self.features
                if self.errors
            ),
        )
        return recording if self.group is None else recording.grouped_by(names[self.group])

    def _carried(self, table: Table, j: int) -> NDArray:
        column = table.numbers(j) if j in self.numeric else table.columns[j]
        return narrowed(column, table.decimal) if j in self.narrow else column


def find_roles(table: Table, request: Request, notes: list[str]) -> Roles:
    n_columns, names = len(table.columns), unique_names(table.names, len(table.columns))
    chosen, carry = wanted_columns(table.names, n_columns, request, n_levels=table.n_levels)
    stated = choose_columns(request.errors, table.names, n_columns)
    known = choose_columns([c for c in request.known if c in request.carry], table.names, n_columns)
    chosen = chosen and [j for j in chosen if j not in stated]
    fitted = given_names(request.fitted_names) or ()
    roles = roles_by_content(table, skipped={*(chosen or ()), *stated})
    for j in [j for j in (*(chosen or ()), *carry) if table.roles.get(j) == "nested"][:1]:
        raise InputError(
            f"Column {quoted(names[j])} holds lists of unequal length, or records. Save one number "
            "a cell."
        )
    numbers = [j for j, role in roles.items() if role is None and j not in carry]
    carried = {j: role for j, role in roles.items() if role in ("time", "index", "label")}
    if chosen is None and not request.distances:
        times = [j for j, role in carried.items() if role == "time"]
        carried |= dated_roles(table, [j for j in numbers if names[j] not in fitted], times)
        numbers = [j for j in numbers if j not in carried]
    carried |= {j: "label" for j in carry if j not in carried} | dict.fromkeys(known, "known angle")
    features = list(numbers if chosen is None else chosen)
    if not features and chosen is None:  # Switches and numbered categories are all that there is.
        features = [j for j in carried if j not in carry and _may_be_measured(table, j)]
    if "time" not in carried.values() and not request.has_times:
        # With errors, the first column is a time if it rises; and so is any that the user carried.
        first = [0] if stated and chosen is None and len(features) > 1 else []
        for j in [j for j in [*carry, *first] if _rises_unevenly(table.parsed(j)[0])][:1]:
            carried[j], features = "time", [k for k in features if k != j]
    errors = _stated_errors(features, stated)
    if not errors and ("time" in carried.values() or request.has_times):
        errors = _named_errors(table, names, features, [j for j in numbers if j not in carried])
        errors = {j: k for j, k in errors.items() if k not in (chosen or ())}
        features = [j for j in features if j not in errors.values()]
    if not features:
        raise InputError(
            f"No column holds measurements: {listed([quoted(name) for name in names])} are "
            f"empty, or times, ids or text. Use {option('columns=...')} to choose, or check "
            f"{option('delimiter=...')} and {option('decimal=...')}."
        )
    # An index comes first, as it does in a file.
    order = sorted(set(carried) - set(features), key=lambda j: (j < table.width, j))
    numeric = {*known, *(j for j in order if carried[j] == "time" and _spells_numbers(table, j))}
    group = group_column(table.names, n_columns, request)
    found = Roles(
        names,
        features,
        {j: carried[j] for j in order},
        errors,
        group,
        [j for j, role in roles.items() if role == "empty" and j not in carry and chosen is None],
        [j for j in carry if not (j == group and request.fitted_groups)],
        frozenset(numeric),
        frozenset(j for j in order if table.lines is not None and _narrows(table, j, j in numeric)),
        request.distances,
    )
    notes += _describe(found, table, are_chosen=chosen is not None)
    return found


def roles_by_content(table: Table, skipped: set[int] | None = None) -> dict[int, str | None]:
    """Each column's: "time", "index", "label", "empty" or "nested"; or None for measurements."""
    names, own = table.names or [], table.columns[: table.width]
    has_index = "index" in table.roles.values()
    n_levels = 0 if has_index else next((j for j, name in enumerate(names) if name), 0)
    declared = dict.fromkeys(range(n_levels), "index") | table.roles
    parts = calendar_by_name(names) or calendar_by_value(own)
    declared |= dict.fromkeys(parts.values(), "time")
    roles = {j: _role_of(table, j) for j in range(len(table.columns)) if j not in (skipped or ())}
    return {j: role if role == "time" else declared.get(j, role) for j, role in roles.items()}


def _role_of(table: Table, j: int) -> str | None:
    column, name = table.columns[j], table.names[j] if table.names else None
    if column_names.holds_dates(column):
        return "time"
    by_name = None if name is None else column_names.role_by_name(name, first=j == 0)
    if column.dtype == object:  # Text that is spread over the rows spares parsing them all.
        for some in (column[:: len(column) // _SAMPLED_CELLS + 1], column):
            values, is_text = to_numbers(some, table.decimal)
            if is_text.any():
                return by_name or _role_of_text(name, some[is_text], values[~np.isnan(values)])
        column = values
    if np.isnan(column[:1]).all() and np.isnan(column).all():
        return "empty"
    if by_name or column.dtype == bool:
        return by_name or "label"
    # The first column of a distance matrix can rise evenly too.
    is_first = j == 0 and len(column) != table.width
    if table.width > 1 or j >= table.width:
        return column_names.role_of_numbers(name, column, table.n_rows, first=is_first)
    return None


def _role_of_text(name: str | None, text: NDArray, numbers: NDArray) -> str | None:
    """A label; unless these seem to be measurements, whose text is then refused as a mistake."""
    words = [trim(cell) for cell in text[:_INSPECTED_CELLS]]
    is_dressed = 2 * sum(is_number(w) or bool(_DRESSED.fullmatch(w)) for w in words) > len(words)
    if is_dressed or (numbers != np.rint(numbers)).any():
        return None
    is_id = name is not None and column_names.names_an_id(name)
    return "label" if is_id or len(numbers) < len(text) else None


def _may_be_measured(table: Table, j: int) -> bool:
    kind = table.columns[j].dtype.kind
    return j < table.width and (kind == "b" or (kind in "fiu" and table.roles.get(j) == "label"))


def _rises_unevenly(values: NDArray) -> bool:
    return values.dtype.kind == "f" and bool((np.diff(values) > 0).all() and (values % 1).any())


def _spells_numbers(table: Table, j: int) -> bool:
    """Digits alone stay text, since 0930 is a time of day."""
    first = table.columns[j][:_INSPECTED_CELLS]
    if first.dtype != object or column_names.holds_dates(first):
        return False
    is_plain = all(cell.isascii() and cell.isdecimal() for cell in first)
    return not is_plain and not table.parsed(j)[1].any()


def _narrows(table: Table, j: int, is_numeric: bool) -> bool:
    column = table.numbers(j) if is_numeric else table.columns[j]
    return bool(narrowed(column, table.decimal).dtype != column.dtype)


def _stated_errors(features: list[int], errors: list[int]) -> dict[int, int]:
    """One column may serve all the features."""
    if len(errors) not in (0, 1, len(features)):
        raise InputError(
            f"{option('errors=...')} names {len(errors)} columns, but there are "
            f"{counted(len(features), 'feature')}. Name one for each, in their order."
        )
    return dict(zip(features, cycle(errors), strict=False))


def _named_errors(
    table: Table, names: list[str], features: list[int], others: list[int]
) -> dict[int, int]:
    """Those that their names tell, unless they are signed, as a residual is."""
    places, is_feature = sorted({*features, *others}), set(features).__contains__
    pairs = ((places[j], places[k]) for j, k in error_columns([names[j] for j in places]).items())
    return {j: k for j, k in pairs if is_feature(j) and are_errors(table.parsed(k)[0])}


def _describe(roles: Roles, table: Table, *, are_chosen: bool) -> list[str]:
    names, notes = roles.names, []
    if found := [quoted(names[j]) for j in dict.fromkeys(roles.errors.values())]:
        notes.append(f"Standard deviations, and not features: {listed(found)}.")
    own = {j: role for j, role in roles.carried.items() if j < table.width}
    if found := [f"{quoted(names[j])} ({role})" for j, role in own.items()]:
        remedy = f" To choose the features, use {option('columns=...')}." * (not are_chosen)
        notes.append(f"Not features, and carried into the output: {listed(found)}.{remedy}")
    if found := [table.describe(j) for j in roles.empty if table.names and table.names[j]]:
        notes.append(f"Left out, since they have no values: {listed(found)}.")
    if table.names and any(table.names[j] not in ("", names[j]) for j in roles.features):
        notes.append("Some columns share a name, so the later ones are numbered: x, x.1, ...")
    if are_chosen:
        return notes
    if found := [quoted(names[j]) for j, role in table.roles.items() if role == "nested"]:
        notes.append(f"Left out, since they hold records or unequal lists: {listed(found)}.")
    if len(roles.features) > 1 and len(table) >= _MIN_RISING_ROWS:
        numeric = (j for j in roles.features if table.columns[j].dtype.kind in "fiu")
        for j in [j for j in numeric if _always_rises(table.columns[j])][:1]:
            notes.append(
                f"{quoted(names[j])} is a feature, though it rises in every row. If it is a time, "
                f"use {option('carry=...')}."
            )
    return notes


def _always_rises(column: NDArray) -> bool:
    return all((some[1:] > some[:-1]).all() for some in (column[:_MIN_RISING_ROWS], column))


def _side_by_side(columns: list[NDArray]) -> NDArray:
    """As `np.stack`, but in pieces that stay in the processor's cache."""
    points = np.empty((len(columns[0]), len(columns)), np.result_type(*{c.dtype for c in columns}))
    parallel_map(
        lambda rows: np.stack([column[rows] for column in columns], axis=1, out=points[rows]),
        blocks(len(points), 4096),
    )
    return points
