"""Point out a plain array whose samples seem to be its columns."""

import numpy as np

from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.wording import option

MIN_WIDTH_RATIO = 5  # of columns to rows
MIN_CORRELATION = 0.3  # between neighbours along a row
_INSPECTED_ROWS, _INSPECTED_COLUMNS = 256, 4096


def note_if_transposed(data: Recording, n_rows: int, request: Request, notes: list[str]) -> None:
    """`data` may be only the first of the `n_rows`."""
    points, width = data.read(), data.n_features
    is_plain = isinstance(points, np.ndarray) and not (data.kind or data.sample_shape)
    is_settled = request.transpose or request.distances or request.fitted_width is not None
    if not is_plain or is_settled or data.time_columns or width < MIN_WIDTH_RATIO * max(n_rows, 4):
        return
    corner = np.nan_to_num(points[:_INSPECTED_ROWS, :_INSPECTED_COLUMNS].astype(float))
    if _smoothness(corner) > max(MIN_CORRELATION, _smoothness(corner.T)):
        notes.append(
            f"The array has {width:,} columns for {n_rows:,} rows, and is smooth along each row. "
            f"If the rows are channels or cells, use {option('transpose', True)}."
        )


def _smoothness(rows: np.ndarray) -> float:
    """The typical row's correlation with itself one column on."""
    scaled = rows / (abs(rows).max(axis=1, keepdims=True) + 1e-300)
    centred = scaled - scaled.mean(axis=1, keepdims=True)
    lagged = np.vecdot(centred[:, 1:], centred[:, :-1])
    return float(np.median(lagged / (np.vecdot(centred, centred) + 1e-300)))
