"""Which features follow which angle."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from toral.model.fourier import waves
from toral.model.tuning_curves import nyquist_order, tuning_curves
from toral.recording.convert import paired_recording
from toral.recording.recording import Recording
from toral.runtime.threads import blocks

if TYPE_CHECKING:
    import pandas as pd

MAX_EXTRAPOLATION = 1 / 16  # of the highest harmonic's period, over which a curve barely changes
_GRID = np.linspace(0, 2 * np.pi, 720, endpoint=False)


def tuning(X: Any, angles: ArrayLike) -> "pd.DataFrame":
    """How strongly each feature follows each angle, and where it peaks.

    A feature's tuning curve is a Fourier series in one angle, fitted by least squares. The
    Bayesian information criterion gives it from 1 to 32 harmonics. There is no p-value, since
    angles that were found in X fit its features by construction.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        Anything that the estimators take, such as a data frame or an `AnnData`.
    angles : array of shape (n_samples,) or (n_samples, n_angles)
        Radians. NaN, here or in X, leaves out that value alone.

    Returns
    -------
    DataFrame
        A row for each feature and angle, strongest first. `feature` is the column's name, or its
        index from 0; `angle` is "angle_1" and so on; `explained` is the curve's share of the
        feature's variance; `peak` is where it is highest, in radians; and `amplitude` is half
        its range.

    Examples
    --------
    >>> angle = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    >>> X = np.c_[np.arange(100) % 2, 3 * np.sin(angle)]
    >>> tuning(X, angle).round(2).head(1)
       feature    angle  explained  peak  amplitude
    0        1  angle_1        1.0  1.57        3.0
    """
    import pandas as pd

    angles = np.asarray(angles, float)
    recording = paired_recording(X, angles)
    names = _column_labels(X, recording)
    X = recording.read() if recording.values.in_memory else recording.values
    if angles.ndim not in (1, 2) or len(angles) != X.shape[0] or np.isinf(angles).any():
        raise ValueError(
            f"X has {X.shape[0]:,} rows, and the angles have shape {angles.shape}. Give one row of "
            "finite angles, or of NaN, for each row of X."
        )
    columns = angles.T if angles.ndim == 2 else angles[None]
    found = np.concatenate([np.empty((0, 3)), *(_describe_curves(X, angle) for angle in columns)])
    table = pd.DataFrame(found, columns=["explained", "peak", "amplitude"])
    table.insert(0, "feature", list(names) * len(columns))
    table.insert(1, "angle", [f"angle_{j + 1}" for j in range(len(columns)) for _ in names])
    return table.sort_values("explained", ascending=False, kind="stable", ignore_index=True)


def _column_labels(X: Any, recording: Recording) -> Sequence[Any]:
    """The features' names in the type that X gives them, such as a unit's number."""
    if recording.feature_names is None:
        return range(recording.n_features)
    labels = {str(label): label for label in getattr(X, "columns", ())}
    return [labels.get(name, name) for name in recording.feature_names]


def _describe_curves(X: Any, angle: NDArray) -> NDArray:
    """The share explained, the peak and the amplitude of each feature."""
    known, width = ~np.isnan(angle), int(np.prod(X.shape[1:]))
    found = np.tile([0.0, np.nan, 0.0], (width, 1))
    if not known.any():
        return found
    turns = angle / (2 * np.pi)
    curves = tuning_curves(X, turns, nyquist_order(turns))
    modes, coefficients = curves.series.modes, curves.series.coefficients
    varying = np.flatnonzero(curves.total)
    found[varying, 0] = curves.explained[varying] / curves.total[varying]
    grid = _grid_near(angle[known], len(modes))
    basis = waves(grid[:, None] / (2 * np.pi), modes)
    for part in blocks(len(varying), 2**12):
        means = basis @ coefficients[:, varying[part]]
        found[varying[part], 1:] = np.c_[grid[means.argmax(axis=0)], np.ptp(means, axis=0) / 2]
    return found


def _grid_near(angles: NDArray, harmonics: int) -> NDArray:
    """Where a peak may lie. Away from the angles that occur, the series is free to do anything."""
    occupied = np.unique(np.rint(angles / _GRID[1]).astype(int) % len(_GRID))
    margin = int(MAX_EXTRAPOLATION * len(_GRID) / harmonics)
    return _GRID[np.unique(np.add.outer(occupied, np.arange(-margin, margin + 1)) % len(_GRID))]
