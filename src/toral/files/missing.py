"""Missing values: NaN, or a number that stands for one."""

from dataclasses import replace

import numpy as np

from toral.files.data import Data, Request
from toral.files.limits import check_array
from toral.runtime.wording import counted, quoted

_USUAL_MARKS = (999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767, 32768)


def mark_missing(data: Data, request: Request, notes: list[str]) -> Data:
    """Turn the request's missing value into NaN, or else point out a likely one, and count."""
    if request.missing_value is None:
        note_usual_mark(data, request, notes)
    data = without_mark(data, request.missing_value)
    if data.missing.any():
        worst = _feature(data, int((data.points != data.points).sum(axis=0).argmax()))
        notes.append(
            f"Values are missing in {counted(data.missing.sum(), 'row')} of {len(data):,}, first "
            f"in row {data.missing.argmax() + 1:,} of the data, and most often in feature {worst}."
        )
    return data


def without_mark(data: Data, mark: float | None) -> Data:
    if mark is not None and not isinstance(data.points, np.ndarray):
        raise ValueError("A sparse matrix cannot have a number that marks gaps. Store NaN there.")
    if mark is None or not (marked := data.points == float(mark)).any():
        return data
    check_array(data.points.shape, 8)
    points = np.where(marked, np.nan, data.points)
    return replace(data, points=points, missing=data.missing | marked.any(axis=1))


def _feature(data: Data, column: int) -> str:
    return quoted(data.feature_names[column]) if data.feature_names else str(column + 1)


def column_ranges(points: np.ndarray) -> list[np.ndarray]:
    """Each column's least and greatest value. NumPy is slow on short rows, so they are joined."""
    width = points.shape[1]
    joined = max(min(1024 // width, len(points)), 1)
    long = points[: len(points) // joined * joined].reshape(-1, joined * width)
    return [
        end.reduce(np.r_[end.reduce(long).reshape(-1, width), points[-joined:]]).astype(float)
        for end in (np.fmin, np.fmax)
    ]


def note_usual_mark(data: Data, request: Request, notes: list[str]) -> None:
    plain = isinstance(data.points, np.ndarray) and data.kind in (None, "signal")
    if not plain or data.frame_shape or data.points.itemsize == 1:
        return
    marks = np.array(_USUAL_MARKS, np.float32)
    for ends in column_ranges(data.points):
        for j in np.flatnonzero(np.isin(np.minimum(abs(ends), 1e9).astype(np.float32), marks)):
            column = data.points[:, j].astype(float)
            others = column[(column != ends[j]) & ~np.isnan(column)]
            if len(others) and abs(others - ends[j]).min() > np.ptp(others):
                name = _feature(data, int(j))
                mark = float(f"{ends[j]:.6g}")
                notes.append(
                    f"Feature {name} has {mark:g}, far from its other values, and it is read as a "
                    f"number. If it marks a gap, use {request.spell('missing_value', mark)}."
                )
                return
