"""The parts of a recording that are read: named epochs, or a span of seconds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from toral.errors import InputError
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.wording import listed, option, quoted

Intervals = Sequence[Sequence[float]] | np.ndarray  # a start and a stop for each, in seconds
Epochs = Mapping[str, Sequence[Sequence[float]]]  # each name's intervals


def wanted_intervals(
    epochs: Epochs, start: float, stop: float, request: Request, notes: list[str]
) -> np.ndarray:
    """Those that were asked for, within the recording."""
    named = [
        f"{quoted(name)} ({parts[0][0]:g} to {parts[0][1]:g} s)"
        if len(parts) == 1
        else f"{quoted(name)} ({len(parts):,} intervals)"
        for name, parts in epochs.items()
    ]
    if epochs:
        remedy = f" To read one, use {option('during=...')}." * (request.during is None)
        notes.append(f"The epochs are {listed(named, 12)}.{remedy}")
    if request.during is None:
        return np.array([[start, stop]])
    if (parts := epochs.get(request.during)) is None:
        try:
            low, high = str(request.during).split(":")
            parts = [(float(low or start), float(high or stop))]
        except ValueError:
            raise InputError(
                f"There is no epoch {quoted(request.during)}. Give START:STOP in seconds"
                + (f", or one of {listed(named, 30)}." if epochs else ".")
            ) from None
    if not len(found := merged(np.clip(parts, start, stop))):
        raise InputError(
            f"{option('during', request.during)} holds nothing of the recording, which runs "
            f"from {start:g} to {stop:g} s."
        )
    return found


def merged(intervals: Intervals) -> np.ndarray:
    """In order, joined where they overlap or touch, and without those that are empty."""
    found: list[list[float]] = []
    for start, stop in sorted((a, b) for a, b in np.reshape(intervals, (-1, 2)).tolist() if a < b):
        if found and start <= found[-1][1]:
            found[-1][1] = max(found[-1][1], stop)
        else:
            found.append([start, stop])
    return np.reshape(np.array(found, float), (-1, 2))


def complement(intervals: Intervals) -> np.ndarray:
    """All other times."""
    return np.r_[-np.inf, merged(intervals).ravel(), np.inf].reshape(-1, 2)


def lie_within(starts: np.ndarray, stops: np.ndarray, intervals: Intervals) -> np.ndarray:
    """Which of the spans lie wholly within one of the intervals."""
    edges = merged(intervals)
    ends = np.r_[-np.inf, edges[:, 1]][np.searchsorted(edges[:, 0], starts, "right")]
    return np.asarray(stops <= ends)


def with_seconds(
    data: Recording,
    kind: str,
    times: np.ndarray,
    rate: float | None,
    epochs: Epochs,
    request: Request,
) -> Recording:
    """With its times in seconds, and the names of the epochs if it was read whole."""
    others = {name + "_" * (name == "time"): column for name, column in data.carried.items()}
    return replace(
        data,
        carried={"time": times} | others,
        time_columns=("time",),
        kind=kind,
        rate=rate,
        time_unit="s",
        epoch_names=tuple(epochs) if request.during is None else (),
        during=request.during,
    )


def with_intervals(data: Recording, numbers: np.ndarray, notes: list[str]) -> Recording:
    """If its rows lie in several intervals, of those numbers, each is a group."""
    if numbers[0] == numbers[-1]:
        return data
    notes.append("Each interval is a group, numbered in 'interval'. Time does not run across them.")
    data = replace(with_segments(data, numbers), carried={**data.carried, "interval": numbers + 1})
    return data if data.groups else data.grouped_by("interval")


def with_segments(data: Recording, *labels: np.ndarray) -> Recording:
    """A new segment starts wherever one of the rows' labels changes, or one started before."""
    columns = labels if data.epochs is None else (*labels, data.epochs)
    changes = np.any([np.diff(column) != 0 for column in columns], axis=0)
    return replace(data, epochs=np.r_[0, changes.cumsum()]) if changes.any() else data
