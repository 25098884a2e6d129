"""The first step of every run: make a recording of the source, or open it for streaming."""

import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from toral.files.data import Request
from toral.files.objects import read_object, stream_object
from toral.files.reader import read_request
from toral.files.streamed import StreamedData, open_streamed
from toral.recording.convert import as_recording, with_fitted_features
from toral.recording.groups import Groups
from toral.recording.names import OptionalNames, can_match, given_names, match_names
from toral.recording.recording import Recording
from toral.runtime.wording import NO_STREAMING, counted
from toral.workflow.fitted_model import FittedModel
from toral.workflow.messages import Messages
from toral.workflow.options import DIALECT, Reading, Streaming

Input = Recording | StreamedData


def path_of(source: Any) -> str | None:
    """None for an object."""
    return os.fspath(source) if isinstance(source, str | os.PathLike) else None


def files_behind(source: Any) -> list[str]:
    """What no output may replace: the source's path, or the file of a stored array."""
    holder = getattr(source, "file", source) if hasattr(source, "dtype") else None
    path = path_of(source) or path_of(getattr(holder, "filename", None))
    return [] if path is None else [path]


def head_of(data: Input) -> Recording:
    """Rows that show the input's columns: all of them, or the first of a streamed file."""
    return data if isinstance(data, Recording) else data.head._as_recording()


def open_source(source: Any, reading: Reading, streaming: Streaming, messages: Messages) -> Input:
    data, notes = _open(source, reading.options, streaming, messages)
    _describe(data, notes, messages)
    return _with_group_labels(data, reading)


def open_for_model(
    source: Any, reading: Reading, model: FittedModel, streaming: Streaming, messages: Messages
) -> Input:
    """With the model's features in its order. The fit's options serve again where they suit."""
    saved = {k: v for k, v in model.pipeline.read_options_.items() if k not in reading.options}
    if reading.group_labels is not None:
        saved.pop("groups", None)
    if "groups" in saved:
        if streaming.wanted:
            raise ValueError(f"A model with groups works in memory. {NO_STREAMING}")
        streaming = replace(streaming, wanted=False)
    data, notes, reused = _open_as_fitted(
        source, reading.options, saved, model, streaming, messages
    )
    if reused:
        options = ", ".join(Request().spell(option) for option in reused)
        messages.note(f"Read with the fit's own {options} once more.")
    data = _in_fitted_order(data, model, "columns" in reading.options, messages)
    if "groups" in saved and isinstance(data, Recording) and data.groups is None:
        messages.note(f"There is no column {saved['groups']!r}, so the rows are one new group.")
        data = replace(data, groups=Groups.single(len(data)))
    _describe(data, notes, messages)
    return _with_group_labels(data, reading)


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


def _open_as_fitted(
    source: Any,
    given: Mapping[str, Any],
    saved: Mapping[str, Any],
    model: FittedModel,
    streaming: Streaming,
    messages: Messages,
) -> tuple[Input, list[str], Mapping[str, Any]]:
    """Also returns the notes, and those of the saved options that were used."""
    fitted = {
        "fitted_names": given_names(model.feature_names),
        "fitted_width": model.n_features,
        "distances": model.takes_distances,
    }
    path, failures = path_of(source), []
    for reused in _options_to_try(saved, has_names=given_names(model.feature_names) is not None):
        try:
            data, notes = _open(source, {**reused, **given, **fitted}, streaming, messages)
            width = head_of(data).n_features
            if width != model.n_features and not _lacks_optional_features(data, model):
                raise ValueError(
                    f"{path or 'The input'} has {counted(width, 'feature')}, but the model was "
                    f"fitted on {model.n_features:,}. Choose them with columns=..., or use "
                    "transpose=True."
                )
            return data, notes, reused
        except ValueError as error:
            failures.append(error)
        if path is not None and not (os.path.isfile(path) or os.path.isdir(path)):
            break  # A pipe can be read only once.
    # An option that the user did not give is no help in an error.
    raise next((e for e in failures if "does not apply" not in str(e)), failures[0])


def _lacks_optional_features(data: Input, model: FittedModel) -> bool:
    fitted, names = model.feature_names, given_names(head_of(data).feature_names)
    if not isinstance(fitted, OptionalNames) or names is None or not can_match(fitted, names):
        return False
    if not isinstance(data, Recording):
        raise ValueError(
            f"Some of the model's features are absent, which works in memory. {NO_STREAMING}"
        )
    return True


def _options_to_try(saved: Mapping[str, Any], has_names: bool) -> Iterator[dict[str, Any]]:
    """Subsets of the fit's reading options, from the likeliest to suit a new source."""
    # Which part to read is no property of the model, and names choose the columns better.
    ignored = {"during", "distances", *(["columns"] if has_names else [])}
    everything = {k: v for k, v in saved.items() if k not in ignored}
    # A new file's own dialect counts for more than the old one's.
    layout = {k: v for k, v in everything.items() if k not in DIALECT}
    meanings = {k: v for k, v in everything.items() if k in ("missing_value", "groups")}
    subsets = [layout, everything, meanings]
    # A new source may be of one group, and have no column for it.
    subsets += [{k: v for k, v in subset.items() if k != "groups"} for subset in subsets]
    yield from (subset for n, subset in enumerate(subsets) if subset not in subsets[:n])


def _in_fitted_order(data: Input, model: FittedModel, chosen: bool, messages: Messages) -> Input:
    """If the user has `chosen` columns of other names, they stand for the model's in order."""
    fitted, names = model.feature_names, head_of(data).feature_names
    if fitted is None:
        return data
    stand_in = chosen and len(names or ()) == len(fitted) and set(names or ()) != set(fitted)
    if names is None or not can_match(fitted, names) or stand_in:
        if given_names(fitted) is not None:
            messages.note("The columns are taken in the model's order, and not matched by name.")
        return data
    if isinstance(data, Recording):
        return with_fitted_features(data, fitted)
    return data.with_features([names[j] for j in match_names(fitted, names)])


def _open(
    source: Any, options: Mapping[str, Any], streaming: Streaming, messages: Messages
) -> tuple[Input, list[str]]:
    path, request, insist = path_of(source), Request(**options), bool(streaming.wanted)
    if path == "-" and sys.stdin.isatty():
        raise ValueError("Nothing is piped in. Give a file's name in place of -.")
    if path is None and (streaming.workers is not None or streaming.scheduler is not None):
        raise ValueError(
            "Workers read their own blocks, so they need a file's name. A Dask array runs on "
            "Dask's current scheduler without workers=... or scheduler=ADDRESS."
        )
    with messages.working("Reading"):
        if streaming.wanted is not False:
            opener = stream_object if path is None else open_streamed
            if (streamed := opener(source if path is None else path, request, insist)) is not None:
                return streamed, list(streamed.head.notes)
        if path is None:
            return read_object(source, request)
        data = read_request(path, request)
        return data._as_recording(), list(data.notes)


def _with_group_labels(data: Input, reading: Reading) -> Input:
    return data if reading.group_labels is None else as_recording(data, groups=reading.group_labels)


def _describe(data: Input, notes: list[str], messages: Messages) -> None:
    verb, width = "Read" if isinstance(data, Recording) else "Streaming", head_of(data).n_features
    messages.tell(f"{verb} {counted(len(data), 'row')} of {counted(width, 'feature')}.")
    messages.note(*notes)
