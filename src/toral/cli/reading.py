"""The first step of every command: read the input, and say what was noticed."""

import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from toral.cli.console import Console
from toral.cli.settings import DIALECT
from toral.estimators.matching import match_names
from toral.files.data import Data, Request
from toral.files.reader import read_request
from toral.files.streamed import StreamedData, open_streamed
from toral.runtime.wording import counted

Input = Data | StreamedData


def head_of(data: Input) -> Data:
    """Rows that show the input's columns: all of them, or the first of a streamed file."""
    return data if isinstance(data, Data) else data.head


def read_input(
    source: str, options: Mapping[str, Any], stream: bool | None, console: Console
) -> Input:
    data = _read(source, options, stream, console)
    _describe(data, console)
    return data


def read_for_model(
    source: str, options: Mapping[str, Any], model: Any, stream: bool | None, console: Console
) -> Input:
    """Read the model's columns. Options of the fit are used again where the file needs them."""
    names, width = getattr(model, "feature_names_in_", None), model.n_features_in_
    wanted: dict[str, Any] = {
        "fitted_names": None if names is None else list(names),
        "fitted_width": width,
    }
    saved = {k: v for k, v in getattr(model, "read_options_", {}).items() if k not in options}
    saved.pop("during", None)  # Which part to place is not a property of the model.
    wanted["distances"] = (
        saved.pop("distances", False) or getattr(model, "metric", None) == "precomputed"
    )
    if names is not None:
        saved.pop("columns", None)
    # The new file's own marks count for more than the old one's dialect.
    layout = {k: v for k, v in saved.items() if k not in DIALECT}
    marks = {k: v for k, v in saved.items() if k == "missing_value"}
    attempts = [layout, saved, marks]
    if "groups" in saved:  # A new file may be of one group, and have no column for it.
        attempts += [{k: v for k, v in a.items() if k != "groups"} for a in attempts]
        attempts[2] = {**marks, "groups": saved["groups"]}
        stream = False if stream is None else stream
    if not (os.path.isfile(source) or os.path.isdir(source)):
        del attempts[1:]  # A pipe can be read only once.
    failures = []
    for number, reused in enumerate(attempts):
        if reused in attempts[:number]:
            continue
        try:
            data = _read(source, {**reused, **options, **wanted}, stream, console)
            if (head := head_of(data)).points.shape[1] != width:
                raise ValueError(
                    f"{source} has {counted(head.points.shape[1], 'feature')}, but the model was "
                    f"fitted on {width:,}. Choose them with --columns, or use --transpose."
                )
        except ValueError as error:
            failures.append(error)
            continue
        if reused:
            flags = ", ".join(Request(from_command=True).spell(option) for option in reused)
            console.note(f"Read as the fitted file was, with the same {flags}.")
        if names is not None and set(names) == set(head.feature_names or ()):
            if list(names) != list(head.feature_names or ()):
                data = _reordered(data, match_names(list(names), head.feature_names or ()))
        elif names is not None and (head.feature_names is None or "columns" in options):
            console.note("The columns are taken in the model's order, and not matched by name.")
        if "groups" in saved and isinstance(data, StreamedData):
            raise ValueError(
                "A model with groups works in memory. Leave out --stream and --workers."
            )
        if "groups" in saved and head.group_column is None:
            console.note(f"There is no column {saved['groups']!r}, so the rows are one new group.")
            data = replace(head, group_column="")
        _describe(data, console)
        return data
    # An option that the user did not type is no help in an error.
    raise next((e for e in failures if "does not apply" not in str(e)), failures[0])


def _reordered(data: Input, order: list[int]) -> Input:
    names = head_of(data).feature_names or ()
    if isinstance(data, StreamedData):
        return data.with_features([names[j] for j in order])
    return replace(data, points=data.points[:, order], feature_names=tuple(names[j] for j in order))


def _read(source: str, options: Mapping[str, Any], stream: bool | None, console: Console) -> Input:
    if source == "-" and sys.stdin.isatty():
        raise ValueError("Nothing is piped in. Give a file's name in place of -.")
    request = Request(**options, from_command=True)
    with console.working("Reading"):
        streamed = None if stream is False else open_streamed(source, request, bool(stream))
        return read_request(source, request) if streamed is None else streamed


def _describe(data: Input, console: Console) -> None:
    head, verb = head_of(data), "Read" if isinstance(data, Data) else "Streaming"
    width = head.points.shape[1]
    console.tell(f"{verb} {counted(len(data), 'row')} of {counted(width, 'feature')}.")
    console.note(*head.notes)
