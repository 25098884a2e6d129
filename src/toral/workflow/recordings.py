"""The recordings of `fit_each`, each with its name."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from toral.errors import InputError
from toral.files.folders import recordings_in
from toral.files.reader import read_table
from toral.recording.cells import narrowed, trimmed
from toral.recording.choice import choose_columns
from toral.recording.convert import library_of
from toral.recording.request import Request
from toral.runtime.wording import counted, listed, option, quoted
from toral.workflow.messages import Messages
from toral.workflow.sources import path_of


class Named(NamedTuple):
    name: Any  # a path from the common folder, a label, a key or a position
    source: Any  # as for `fit`; or the error that keeps it from being read


def named_sources(sources: Any, by: Any, skipped: set[Path], messages: Messages) -> list[Named]:
    """`skipped` are the resolved paths of the run's own outputs."""
    if isinstance(sources, Mapping):
        return [Named(name, _absolute(source)) for name, source in sources.items()]
    is_one = path_of(sources) or library_of(sources) or hasattr(sources, "shape")
    given = [sources] if is_one or not isinstance(sources, Iterable) else list(sources)
    names = [path_of(source) for source in given]
    if None in names or names == ["-"]:
        return [Named(names[j] or j, _absolute(source)) for j, source in enumerate(given)]
    if "-" in names:
        raise ValueError("Standard input can only be the one input. Give the files' names.")
    paths, parts = recordings_in(filter(None, names), skipped, joins_parquet=by is not None)
    if parts:
        shown = listed([quoted(path.name) for path in parts], 3)
        messages.note(f"Read only as parts of other files' recordings: {shown}.")
    folder = os.path.commonpath([path.parent for path in paths]) if paths else ""
    return [Named(path.relative_to(folder).as_posix(), str(path)) for path in paths]


def _absolute(source: Any) -> Any:
    """A worker may be in another folder."""
    return source if (path := path_of(source)) in (None, "-") else os.path.abspath(str(path))


def split(wholes: list[Named], by: Any, request: Request, messages: Messages) -> Iterator[Named]:
    """Each table in parts, by the labels in a column. Of several tables, one may fail."""
    for name, source in wholes:
        try:
            parts = list(_parts(source, by, request, messages))
        except (ValueError, OSError) as error:
            if len(wholes) == 1:
                raise
            yield Named(name, error)
            continue
        for label, part in parts:
            yield Named(label if len(wholes) == 1 else f"{name}: {label}", part)


def _parts(source: Any, by: Any, request: Request, messages: Messages) -> Iterator[Named]:
    import pandas as pd

    if library_of(source) == "polars":
        source = (source.collect() if hasattr(source, "collect") else source).to_pandas()
    if (path := path_of(source)) is not None:
        source = read_table(path, request, notes := list[str]())
        messages.note(*notes)
        labels = source.columns[_position(by, source.names, len(source.columns))]
        labels = np.asarray(trimmed(labels), object) if labels.dtype == object else labels
        labels = pd.Series(narrowed(labels, source.decimal))
    elif isinstance(source, pd.DataFrame):
        columns = [column for _, column in source.items()]
        columns += map(source.index.get_level_values, range(source.index.nlevels))
        names = ["" if column.name is None else str(column.name) for column in columns]
        labels = pd.Series(columns[_position(by, names, len(names))].array)
    else:
        raise ValueError(
            f"{option('by=...')} splits a table or a data frame, and not a {type(source).__name__}."
        )
    labels = labels.mask(labels.astype(object).isin([""]))
    for label, rows in labels.groupby(labels, sort=False, observed=True).indices.items():
        yield Named(label.item() if isinstance(label, np.number) else label, source.take(rows))
    if count := int(labels.isna().sum()):
        yield Named("", InputError(f"The label is missing in {counted(count, 'row')}."))


def _position(by: Any, names: list[str] | None, width: int) -> int:
    first, *others = choose_columns([by], names, width)
    if others:
        raise InputError(f"{option('by', by)} is several columns. Give one.")
    return first
