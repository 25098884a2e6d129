"""The first step of every command: read the input, and say what was noticed."""

import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from toral.cli.console import Console
from toral.cli.settings import DIALECT
from toral.io.data import Data, Request, counted
from toral.io.reader import read_request
from toral.io.tables.choice import match_names


def read_input(source: str, options: Mapping[str, Any], console: Console) -> Data:
    data = _read(source, options, console)
    _describe(data, console)
    return data


def read_for_model(source: str, options: Mapping[str, Any], model: Any, console: Console) -> Data:
    """Read the model's columns. Options of the fit are used again where the file needs them."""
    names, width = getattr(model, "feature_names_in_", None), model.n_features_in_
    wanted = {"fitted_names": None if names is None else list(names), "fitted_width": width}
    saved = {k: v for k, v in getattr(model, "read_options_", {}).items() if k not in options}
    if names is not None:
        saved.pop("columns", None)
    # The new file's own marks count for more than the old one's dialect.
    layout = {k: v for k, v in saved.items() if k not in DIALECT}
    marks = {k: v for k, v in saved.items() if k == "missing_value"}
    attempts = [layout, saved, marks]
    if not (os.path.isfile(source) or os.path.isdir(source)):
        del attempts[1:]  # A pipe can be read only once.
    failures = []
    for number, reused in enumerate(attempts):
        if reused in attempts[:number]:
            continue
        try:
            data = _read(source, {**reused, **options, **wanted}, console)
            if data.points.shape[1] != width:
                raise ValueError(
                    f"{source} has {counted(data.points.shape[1], 'feature')}, but the model was "
                    f"fitted on {width:,}. Choose them with --columns, or use --transpose."
                )
        except ValueError as error:
            failures.append(error)
            continue
        if reused:
            flags = ", ".join(Request(from_command=True).spell(option) for option in reused)
            console.note(f"Read as the fitted file was, with the same {flags}.")
        if names is not None and set(names) == set(data.feature_names or ()):
            if list(names) != list(data.feature_names or ()):
                order = match_names(list(names), data.feature_names or ())
                data = replace(data, points=data.points[:, order], feature_names=tuple(names))
        elif names is not None and (data.feature_names is None or "columns" in options):
            console.note("The columns are taken in the model's order, and not matched by name.")
        _describe(data, console)
        return data
    # An option that the user did not type is no help in an error.
    raise next((e for e in failures if "does not apply" not in str(e)), failures[0])


def _read(source: str, options: Mapping[str, Any], console: Console) -> Data:
    if source == "-" and sys.stdin.isatty():
        raise ValueError("Nothing is piped in. Give a file's name in place of -.")
    with console.working("Reading"):
        return read_request(source, Request(**options, from_command=True))


def _describe(data: Data, console: Console) -> None:
    rows, width = data.points.shape
    console.tell(f"Read {counted(rows, 'row')} of {counted(width, 'feature')}.")
    console.note(*data.notes)
