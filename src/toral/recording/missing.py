"""Missing values: NaN, or a number such as -999 that stands for one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from toral.errors import InputError
from toral.geometry.euclidean import dense
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.wording import counted, option
from toral.streaming.arrays import rows_of

_NINES = np.array([999, 999.9, 999.99, 9999, 9999.9, 99999, 999999])
USUAL_CODES = np.r_[-99, -99.9, -99.99, -32767, -32768, -_NINES, _NINES]
MIN_POSITIVE_CODES = 2  # in a column, since one large count may be 999 by chance


@dataclass(frozen=True)
class GapCodes:
    """Which numbers stand for a missing value, in which features."""

    codes: NDArray[np.float64]
    applies: NDArray[np.bool_]  # (n_codes, n_features)

    @classmethod
    def of(cls, sample: Recording, request: Request) -> Self:
        """The user's own; or else the usual codes, where they lie far from a feature's values.

        Far is farther from them than they are from each other.
        """
        values, width = sample.read(), sample.n_features
        if request.missing_value is not None:
            return cls(np.array([request.missing_value], float), np.ones((1, width), bool))
        is_measured = sample.kind in (None, "signal") and not sample.sample_shape
        if request.distances or not is_measured or issparse(values) or values.itemsize == 1:
            return cls(np.zeros(0), np.zeros((0, width), bool))
        codes, (low, high) = _as_stored(USUAL_CODES, values), _column_ranges(values)
        counts = np.zeros((len(codes), width), int)
        for j in np.flatnonzero(np.isin(low, codes) | np.isin(high, codes)):
            counts[:, j] = [np.count_nonzero(values[:, j] == code) for code in codes]
            # A code that is near the others is a measurement, and then no other is far either.
            if len(others := values[~np.isin(values[:, j], codes) & ~np.isnan(values[:, j]), j]):
                low[j], high[j] = others.min(), others.max()
        column = codes[:, None]
        is_far = np.maximum(low - column, column - high) > high - low
        is_likely = (column < 0) | ((counts >= MIN_POSITIVE_CODES) & (low < high))
        return cls(USUAL_CODES, is_far & is_likely)

    def found_in(self, values: Any) -> NDArray[np.bool_] | None:
        """Which of the stored values are codes; None if none is."""
        stored = values.data if issparse(values) else values
        if not (stored.size and self.applies.any()):
            return None
        low, high, found = np.fmin.reduce(stored, None), np.fmax.reduce(stored, None), np.False_
        for code, columns in zip(_as_stored(self.codes, values), self.applies, strict=True):
            if low <= code <= high and columns.any():
                found = found | ((stored == code) & (issparse(values) or columns))
        return np.asarray(found) if found.any() else None

    def removed(self, values: Any) -> Any:
        """With NaN in their place."""
        if (found := self.found_in(values)) is None:
            return values
        check_array(found.shape, 8)
        if not issparse(values):
            return np.where(found, np.nan, values)
        stored = np.where(found, np.nan, values.data)
        return type(values)((stored, values.indices, values.indptr), values.shape)


def _as_stored(codes: NDArray[np.float64], values: Any) -> NDArray[np.float64]:
    """-99.9 is another number in single precision."""
    return codes.astype(np.float32).astype(float) if values.dtype == np.float32 else codes


def _column_ranges(points: NDArray) -> list[NDArray[np.float64]]:
    """Each column's least and greatest value. NumPy is slow on short rows, so they are joined."""
    width = points.shape[1]
    joined = max(min(1024 // width, len(points)), 1) if points.flags.c_contiguous else 1
    long = points[: len(points) // joined * joined].reshape(-1, joined * width)
    return [
        end.reduce(np.r_[end.reduce(long).reshape(-1, width), points[-joined:]]).astype(float)
        for end in (np.fmin, np.fmax)
    ]


def without_codes(
    recording: Recording, request: Request, notes: list[str], codes: GapCodes | None = None
) -> Recording:
    """Of rows in memory, by which the codes are judged unless they are given."""
    codes, values = codes or GapCodes.of(recording, request), recording.read()
    if (marked := codes.removed(values)) is values:
        return recording
    if request.missing_value is None:
        row, j = np.unravel_index((np.isnan(marked) & ~np.isnan(values)).argmax(), values.shape)
        notes.append(
            f"In {recording.describe_feature(int(j))}, {values[row, j]:g} is far from the other "
            "values, so it counts as missing. If it is a measurement, read the data with "
            f"{option('missing_value', np.nan)}."
        )
    return replace(recording, values=rows_of(marked))


def note_missing(recording: Recording, request: Request, notes: list[str]) -> None:
    values = recording.read()
    if not (missing := missing_rows(values, distances=request.distances)).any():
        return
    counts = len(missing) - np.ravel((values != values).sum(axis=0))
    worst = recording.describe_feature(int(counts.argmin()))
    if recording.time_columns and recording.n_features > 1 and 2 * missing.sum() > len(missing):
        notes.append(
            "The features were measured at different times. Their numbers of values run from "
            f"{counts.min():,}, in {worst}, to {counts.max():,}."
        )
    else:
        notes.append(
            f"Values are missing in {counted(missing.sum(), 'row')} of {len(missing):,}, first "
            f"in row {missing.argmax() + 1:,} of the data, and most often in {worst}."
        )


def missing_rows(
    points: Any,
    first_row: int = 0,
    *,
    distances: bool = False,
    place: Callable[[int, int], str] | None = None,
) -> np.ndarray:
    """Which rows have a NaN. Infinity is a value, and is refused unless it is a distance."""
    missing = np.zeros(points.shape[0], bool)
    if points.dtype.kind != "f":
        return missing
    dense = isinstance(points, np.ndarray)
    values = points if dense else points.data[:, None]
    step = max(2**20 // max(values.shape[1], 1), 1)
    for start in range(0, len(values), step):
        block = values[start : start + step]
        if (finite := np.isfinite(block)).all():
            continue
        rows, columns = np.divmod(np.flatnonzero(~finite), block.shape[1])
        odd, rows = block[rows, columns], rows + start
        if not dense:
            rows, columns = np.searchsorted(points.indptr, rows, "right") - 1, points.indices[rows]
        for at in np.flatnonzero(odd == -np.inf if distances else np.isinf(odd))[:1]:
            if place is not None:  # in a table
                where = place(rows[at], columns[at])
                raise InputError(f"{where}: the value is infinite. Mend or empty the cell.")
            raise InputError(
                f"Row {first_row + rows[at] + 1:,}, column {columns[at] + 1} (counting from 1) "
                "is infinite. Mend it, or make it NaN to skip the row."
            )
        missing[rows[np.isnan(odd)]] = True
    return missing


def series_rows(block: Any, first_row: int) -> NDArray:
    """Dense real numbers. A series bridges NaN, but not infinity."""
    block = dense(block)
    if block.dtype.kind == "f" and (infinite := np.isinf(block).any(axis=1)).any():
        raise InputError(
            f"Row {first_row + infinite.argmax():,} holds infinity. Make it NaN, which is a gap."
        )
    return np.asarray(block.astype(float) if block.dtype.kind == "b" else block)


def read_series(values: Any, rows: slice) -> NDArray:
    return series_rows(values[rows], rows.start)
