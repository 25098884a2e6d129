"""The first step of every run: a recording of the source, in memory or streamed."""

import math
import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from toral.errors import InapplicableOptionError
from toral.files.reader import read_file, stream_file
from toral.recording.convert import finished, read_object, with_fitted_features
from toral.recording.given import with_errors
from toral.recording.groups import Groups
from toral.recording.limits import check_array
from toral.recording.names import OptionalNames, given_names, is_matched_by_name
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.streamed import ArraySource, is_large, streamed
from toral.runtime.wording import counted, option, without_streaming
from toral.streaming.arrays import StoredRows, is_stored, rows_of
from toral.workflow.fitted_model import FittedModel
from toral.workflow.messages import Messages
from toral.workflow.options import DIALECT, Reading, Streaming


def path_of(source: Any) -> str | None:
    """None for an object."""
    return os.fspath(source) if isinstance(source, str | os.PathLike) else None


def files_behind(source: Any) -> list[str]:
    """What no output may replace: the source's path, or the file of a stored array."""
    holder = getattr(source, "file", source) if hasattr(source, "dtype") else None
    path = path_of(source) or path_of(getattr(holder, "filename", None))
    return [] if path is None else [path]


def open_source(
    source: Any, reading: Reading, streaming: Streaming, messages: Messages
) -> Recording:
    recording, notes = _open(source, Request(**reading.options), streaming, messages)
    return _announced(recording, reading, notes, messages)


def open_for_model(
    source: Any, reading: Reading, model: FittedModel, streaming: Streaming, messages: Messages
) -> Recording:
    """With the model's features in its order. The fit's options serve again where they suit."""
    saved = {k: v for k, v in model.pipeline.read_options_.items() if k not in reading.options}
    if reading.group_labels is not None:
        saved.pop("groups", None)
    if "groups" in saved:
        if streaming.wanted:
            raise ValueError(f"A model with groups works in memory. {without_streaming()}")
        streaming = replace(streaming, wanted=False)
    path, failures = path_of(source), []
    for reused in _options_to_try(saved, has_names=given_names(model.feature_names) is not None):
        request = request_for(model, {**reused, **reading.options}, "groups" in reused)
        try:
            recording, notes = _open(source, request, streaming, messages)
            recording = in_fitted_order(recording, model, request, path or "The input", notes)
            break
        except ValueError as error:
            failures.append(error)
            if path is not None and not (os.path.isfile(path) or os.path.isdir(path)):
                raise  # A pipe can be read only once.
    else:  # An option that the user did not give is no help in an error.
        raise min(failures, key=lambda error: isinstance(error, InapplicableOptionError))
    if "groups" in reused and recording.groups is None:
        notes.append(f"There is no column {reused.pop('groups')!r}, so the rows are one new group.")
        recording = replace(recording, groups=Groups.single(len(recording)))
    if reused:
        options = ", ".join(option(f"{name}=...") for name in reused)
        messages.note(f"Read with the fit's own {options} once more.")
    return _announced(recording, reading, notes, messages)


def request_for(model: FittedModel, options: Mapping[str, Any], fitted_groups: bool) -> Request:
    return Request(
        **options,
        fitted_names=model.feature_names,
        fitted_width=model.n_features,
        fitted_groups=fitted_groups,
        distances=model.takes_distances,
    )


def in_fitted_order(
    recording: Recording, model: FittedModel, request: Request, name: str, notes: list[str]
) -> Recording:
    """Columns of other names that the user has chosen stand for the model's, in order."""
    fitted, names = model.feature_names, recording.feature_names
    stand_in = request.columns is not None and set(names or ()) != set(fitted or ())
    stand_in &= recording.n_features == model.n_features
    if fitted and names and is_matched_by_name(fitted, names) and not stand_in:
        is_partial = isinstance(fitted, OptionalNames) and len(names) < len(fitted)
        if is_partial and not recording.values.in_memory:
            raise ValueError(
                "Some of the model's features are absent, which works with "
                f"{option('stream=False')}."
            )
        return with_fitted_features(recording, fitted)
    if recording.n_features != model.n_features:
        may_be_turned = len(recording) == model.n_features
        remedy = option("transpose=True" if may_be_turned else "columns=...")
        raise ValueError(
            f"{name} has {counted(recording.n_features, 'feature')}, but the model was fitted on "
            f"{model.n_features:,}. Use {remedy}."
        )
    if given_names(fitted) is not None:
        notes.append("The columns are taken in the model's order, and not matched by name.")
    return recording


def note_skipped_steps(series: Recording, messages: Messages) -> None:
    clock, times = series.clock, series.times
    if times is not None and times.shifts is not None:
        messages.note("The times are local, and their changes for daylight saving are undone.")
    if clock is None or not clock.is_even:
        return
    if clock.steps is None and not clock.segment_starts[1:].any():
        return
    rows, skipped = series.steps_skipped()
    if skipped.any():
        messages.note(
            f"The times skip {counted(int(skipped.sum()), 'step')}, first after row "
            f"{rows[(skipped > 0).argmax()] + 1:,} of the data. They count as gaps."
        )
    if clock.shares_steps:
        messages.note("Some times repeat, and their rows count as replicates.")


def _options_to_try(saved: Mapping[str, Any], has_names: bool) -> Iterator[dict[str, Any]]:
    """Subsets of the fit's reading options, from the likeliest to suit a new source."""
    # Which part to read is no property of the model, and names choose the columns better.
    ignored = {"during", "distances", *(["columns"] if has_names else [])}
    everything = {k: v for k, v in saved.items() if k not in ignored}
    # A new file's own dialect counts for more than the old one's.
    layout = {k: v for k, v in everything.items() if k not in DIALECT}
    meanings = {k: v for k, v in everything.items() if k in ("missing_value", "groups")}
    subsets = [layout, everything, meanings]
    yield from (subset for n, subset in enumerate(subsets) if subset not in subsets[:n])


def _open(
    source: Any, request: Request, streaming: Streaming, messages: Messages
) -> tuple[Recording, list[str]]:
    """With the notes on what was assumed."""
    path, insist = path_of(source), bool(streaming.wanted)
    if path == "-" and sys.stdin.isatty():
        raise ValueError("Nothing is piped in. Give a file's name in place of -.")
    if path is None and (streaming.workers is not None or streaming.scheduler is not None):
        raise ValueError(
            "Workers read their own blocks, so they need a file's name. A Dask array runs on "
            "Dask's current scheduler without workers=... or scheduler=ADDRESS."
        )
    with messages.working("Reading"):
        if streaming.wanted is not False:
            stream, notes = _stream_array if path is None else stream_file, list[str]()
            if (recording := stream(path or source, request, notes, insist=insist)) is not None:
                return recording, notes
        if path is not None:
            return read_file(path, request, notes := []), notes
        recording = read_object(source, request, notes := [])
        if not (rows := recording.values).in_memory:
            check_array(rows.shape, rows.dtype.itemsize)
            recording = replace(recording, values=rows_of(recording.read()))
        return finished(recording, request, notes), notes


def _stream_array(
    array: Any, request: Request, notes: list[str], *, insist: bool
) -> Recording | None:
    """A stored array, if it is large. To `insist` is to stream any plain array, at any size."""
    is_plain = type(array) is np.ndarray and array.dtype.kind in "fiub" and array.size > 1
    if (is_stored(array) or is_plain) and not request.transpose:
        rows = StoredRows(array) if is_plain else rows_of(array)
        if not insist and (is_plain or not is_large(math.prod(rows.shape))):
            return None
        request.check_options("", "an array")
        return streamed(ArraySource(rows, array.shape), "The array", request, notes, insist=insist)
    if insist:
        raise ValueError(
            "Of objects, only a NumPy, HDF5, Zarr or Dask array can be streamed, and not with "
            f"transpose=True. {without_streaming()}"
        )
    return None


def _announced(
    recording: Recording, reading: Reading, notes: list[str], messages: Messages
) -> Recording:
    """With its errors, and any groups that were given row by row."""
    verb, width = "Read" if recording.values.in_memory else "Streaming", recording.n_features
    messages.tell(f"{verb} {counted(len(recording), 'row')} of {counted(width, 'feature')}.")
    messages.note(*notes)
    if reading.group_labels is not None:
        groups = Groups.from_labels(reading.group_labels, len(recording))
        recording = replace(recording, groups=groups)
    return with_errors(recording)
