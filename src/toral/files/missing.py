"""Missing values: NaN, or a number that stands for one."""

from dataclasses import replace

import numpy as np

from toral.files.data import Data, Request, counted, quoted
from toral.files.limits import check_array

_USUAL_MARKS = (999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767, 32768)


def missing_rows(points: np.ndarray, first_row: int = 0) -> np.ndarray:
    """Which rows have a NaN. Infinity is refused, since it is a value and not the lack of one."""
    missing = np.zeros(len(points), bool)
    if points.dtype.kind == "f":
        step = max(2**20 // max(points.shape[1], 1), 1)
        for start in range(0, len(points), step):
            block = points[start : start + step]
            if np.isfinite(block).all():
                continue
            for row, column in np.argwhere(np.isinf(block))[:1]:
                raise ValueError(
                    f"Row {first_row + start + row + 1:,}, column {column + 1} (counting from 1) "
                    "is infinite. Mend it, or make it NaN to skip the row."
                )
            missing[start : start + step] = np.isnan(block).any(axis=1)
    return missing


def mark_missing(data: Data, request: Request, notes: list[str]) -> Data:
    """Turn the request's missing value into NaN, or else point out a likely one, and count."""
    if request.missing_value is None:
        note_usual_mark(data, request, notes)
    data = without_mark(data, request.missing_value)
    if data.missing.any():
        worst = _feature(data, int(np.isnan(data.points).sum(axis=0).argmax()))
        notes.append(
            f"Values are missing in {counted(data.missing.sum(), 'row')} of {len(data):,}, first "
            f"in row {data.missing.argmax() + 1:,} of the data, and most often in feature {worst}."
        )
    return data


def without_mark(data: Data, mark: float | None) -> Data:
    if mark is None or not (marked := data.points == float(mark)).any():
        return data
    check_array(data.points.shape, 8)
    points = np.where(marked, np.nan, data.points)
    return replace(data, points=points, missing=data.missing | marked.any(axis=1))


def _feature(data: Data, column: int) -> str:
    return quoted(data.feature_names[column]) if data.feature_names else str(column + 1)


def note_usual_mark(data: Data, request: Request, notes: list[str]) -> None:
    if data.frame_shape or data.points.itemsize == 1:
        return
    marks = np.array(_USUAL_MARKS, np.float32)
    for extreme in (np.fmin, np.fmax):
        ends = extreme.reduce(data.points, axis=0).astype(float)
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
