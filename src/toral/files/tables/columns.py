"""From a table's columns, whatever its format, to features and carried columns."""

from dataclasses import replace

import numpy as np

from toral.files.data import Data, Request
from toral.files.spikes import from_spikes
from toral.files.tables.cells import trim
from toral.files.tables.choice import (
    choose_columns,
    group_column,
    unique_names,
    wanted_columns,
)
from toral.files.tables.error_columns import named_errors, paired_errors
from toral.files.tables.long_table import widened
from toral.files.tables.spike_list import spikes_in
from toral.files.tables.table import Table, classify, named_together
from toral.recording import column_roles
from toral.recording.missing import missing_rows
from toral.runtime.threads import blocks, parallel_map
from toral.runtime.wording import counted, listed, quoted


def assemble(table: Table, request: Request, notes: list[str]) -> Data:
    if request.transpose:
        table, request = _transposed(table, request), replace(request, transpose=False)
    if (spikes := spikes_in(table, request, notes)) is not None:
        return from_spikes(spikes, {}, request, notes)
    if (wide := widened(table, request, notes)) is not None:
        return replace(_assemble_wide(*wide, notes), kind="signal")
    return _assemble_wide(table, request, notes)


def _assemble_wide(table: Table, request: Request, notes: list[str]) -> Data:
    width = len(table.columns)
    names = unique_names(table.names, width)
    chosen, carry = wanted_columns(table.names, width, request)
    given_errors = choose_columns(request.errors, table.names, width)
    chosen = chosen and [j for j in chosen if j not in given_errors]
    required = set(chosen or ())
    known = named_together(table) | dict.fromkeys(carry, "label")
    known |= dict.fromkeys(given_errors, "errors")
    features, carried, empty, nested, unused = {}, {}, [], [], {}
    for j in given_errors:
        table.columns[j] = classify(table, j, request, strict=True, required=True)[1]
    for j in choose_columns([c for c in request.known if c in request.carry], table.names, width):
        table.columns[j] = classify(table, j, request, strict=True, required=True)[1]
        known[j] = "known angle"
    for j in range(width):
        if table.roles.get(j) == "nested":
            if j in required or j in carry:
                raise ValueError(
                    f"Column {quoted(names[j])} holds lists of unequal length, or records. Save "
                    "one number a cell."
                )
            nested.append(quoted(names[j]))
            continue
        may_be_feature = j in required or (chosen is None and j not in known)
        role, values = classify(table, j, request, strict=may_be_feature, required=j in required)
        if role == "empty" and j not in (*carry, *given_errors):
            if chosen is None and table.names and table.names[j]:
                empty.append(table.describe(j))
        elif may_be_feature and role is None:
            features[j] = values
        elif j in known and role != "time":
            carried[j] = known[j]
        elif role is not None:
            carried[j] = role
        else:
            unused[j] = values
    if "time" not in carried.values() and not request.has_times:
        # With errors, the first column is a time if it rises; and so is any that the user carried.
        first = [0] if given_errors and chosen is None and len(features) > 1 else []
        for j in [j for j in [*carry, *first] if _rises_unevenly(table, j, request)][:1]:
            carried[j] = "time"
            features.pop(j, None)
    order = list(features) if chosen is None else chosen
    errors = paired_errors(order, given_errors, request)
    if not errors and ("time" in carried.values() or request.has_times):
        errors = named_errors(names, features | unused, order, required)
        order = [j for j in order if j not in errors.values()]
        carried |= dict.fromkeys(errors.values(), "errors")
    if not order:
        raise ValueError(
            f"No column holds measurements: {listed([quoted(name) for name in names])} are "
            f"empty, or times, ids or text. Use {request.spell('columns')} to choose, or check "
            f"{request.spell('delimiter')} and {request.spell('decimal')}."
        )
    table.features = tuple(names[j] for j in order)
    points = _side_by_side([features[j] for j in order])
    missing = missing_rows(
        points, distances=request.distances, place=lambda row, j: table.place(row, order[j])
    )

    def carried_cells(rows: slice | np.ndarray) -> dict[str, np.ndarray]:
        return {
            names[j]: table.times(j, rows) if role == "time" else table.carried(j, rows)
            for j, role in sorted(carried.items())
        }

    extras = carried_cells(slice(None))

    if errors:
        found = [quoted(names[j]) for j in dict.fromkeys(errors.values())]
        notes.append(f"Standard deviations, and not features: {listed(found)}.")
    if found := [f"{quoted(names[j])} ({r})" for j, r in sorted(carried.items()) if r != "errors"]:
        remedy = f" To choose the features, use {request.spell('columns')}." * (chosen is None)
        notes.append(f"Not features, and carried into the output: {listed(found)}.{remedy}")
    if empty:
        notes.append(f"Left out, since they have no values: {listed(empty)}.")
    if nested and chosen is None:
        notes.append(f"Left out, since they hold records or unequal lists: {listed(nested)}.")
    if table.names and any(table.names[j] not in ("", names[j]) for j in order):
        notes.append("Some columns share a name, so the later ones are numbered: x, x.1, ...")
    if chosen is None and len(order) > 1 and len(points) >= 20:
        rising = np.flatnonzero((points[1:20] > points[:19]).all(axis=0)).tolist()
        for j in [j for j in rising if (points[1:, j] > points[:-1, j]).all()][:1]:
            notes.append(
                f"{quoted(names[order[j]])} is a feature, though it rises in every row. If it is "
                f"a time, use {request.spell('carry')}."
            )
    if extras and missing.any() and table.lines is not None:
        # Without even its time or label, a row is a spacer and not a lost measurement.
        spacers = missing.copy()
        spacers[missing] = np.isnan(points[missing]).all(axis=1)
        for j in carried:
            column = table.columns[j][spacers]
            spacers[spacers] = [c != c or trim(str(c)) in ("", "-") for c in column]
        if spacers.any():
            notes.append(f"Skipped {counted(spacers.sum(), 'empty row')} between the rows.")
            points, missing = points[~spacers], missing[~spacers]
            extras = carried_cells(~spacers)
    group = group_column(table.names, width, request)
    return Data(
        points,
        missing,
        feature_names=tuple(names[j] for j in order) if table.names else None,
        carried=extras,
        time_columns=tuple(names[j] for j in sorted(carried) if carried[j] == "time"),
        group_column=None if group is None else names[group],
        error_columns=tuple(names[errors[j]] if j in errors else "" for j in order if errors),
    )


def _rises_unevenly(table: Table, j: int, request: Request) -> bool:
    values = classify(table, j, request, strict=False, required=False)[1]
    return values.dtype.kind == "f" and bool((np.diff(values) > 0).all() and (values % 1).any())


def _side_by_side(columns: list[np.ndarray]) -> np.ndarray:
    """As `np.stack`, but in pieces that stay in the processor's cache."""
    points = np.empty((len(columns[0]), len(columns)), np.result_type(*{c.dtype for c in columns}))
    parallel_map(
        lambda rows: np.stack([column[rows] for column in columns], axis=1, out=points[rows]),
        blocks(len(points), 4096),
    )
    return points


def _transposed(table: Table, request: Request) -> Table:
    """Each row becomes a column, named by the row's first cell if that is text."""
    role, _ = classify(replace(table, names=None), 0, request, strict=True, required=False)
    labelled = role is not None and role != "empty" and table.columns[0].dtype == object
    labelled |= bool(table.names and column_roles.role_by_name(table.names[0], first=True))
    values = np.stack(
        [
            classify(table, j, request, strict=True, required=True)[1]
            for j in range(labelled, len(table.columns))
        ]
        or [np.full(len(table.columns[0]), np.nan)]
    )
    names = [trim(str(cell)) for cell in table.columns[0]] if labelled else None
    columns = list(values.T)
    if table.names:
        corner = table.names[0] if labelled else ""
        heading = corner if column_roles.role_by_name(corner, first=True) == "time" else ""
        names = [heading, *(names or unique_names(None, len(columns)))]
        columns.insert(0, np.array(table.names[labelled:], object))
    return Table(names, columns, decimal=table.decimal)
