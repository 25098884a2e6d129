"""Which features follow which angle."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from toral.recording.convert import paired_recording
from toral.recording.missing import missing_rows
from toral.recording.recording import Recording
from toral.runtime.threads import blocks

if TYPE_CHECKING:
    import pandas as pd

MAX_HARMONICS = 8  # a curve then resolves a sixteenth of a turn
MIN_ROWS_PER_HARMONIC = 20  # ten for each coefficient, so that a curve cannot follow noise
MAX_EXTRAPOLATION = 1 / 16  # of the highest harmonic's period, over which a curve barely changes
_GRID = np.linspace(0, 2 * np.pi, 720, endpoint=False)


def tuning(X: Any, angles: ArrayLike) -> "pd.DataFrame":
    """How strongly each feature follows each angle, and where it peaks.

    A feature's tuning curve is a Fourier series in one angle, fitted by least squares. The
    Bayesian information criterion gives it from 1 to 8 harmonics. There is no p-value, since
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
    X = recording.values
    if angles.ndim not in (1, 2) or len(angles) != X.shape[0] or np.isinf(angles).any():
        raise ValueError(
            f"X has {X.shape[0]:,} rows, and the angles have shape {angles.shape}. Give one row of "
            "finite angles, or of NaN, for each row of X."
        )
    columns = angles.T if angles.ndim == 2 else angles[None]
    found = np.concatenate([np.empty((0, 3)), *(_fit_tuning_curves(X, angle) for angle in columns)])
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


def _fourier_basis(angle: NDArray, harmonics: int) -> NDArray:
    """1, cos θ, sin θ, cos 2θ, and so on."""
    phasors = np.exp(1j * np.outer(angle, np.arange(1, harmonics + 1)))
    return np.c_[np.ones(len(angle)), phasors.view(float)]


def _select_by_bic(gram: NDArray, products: NDArray, squares: NDArray) -> NDArray:
    """Each feature's Fourier coefficients, from the normal equations, at the order of least BIC."""
    count = max(gram[0, 0], 1)
    coefficients, best = np.zeros(products.shape), np.full(len(products), np.inf)
    for size in range(3, len(gram) + 1, 2):
        found = products[:, :size] @ np.linalg.pinv(gram[:size, :size], 1e-10)
        residual = np.maximum(squares - (found * products[:, :size]).sum(axis=1), 1e-12 * squares)
        score = residual * count ** (size / count)
        coefficients[score < best, :size], best = found[score < best], np.minimum(score, best)
    return coefficients


class _NormalEquations(NamedTuple):
    """Of the regression of each feature on the Fourier basis."""

    gram: NDArray  # (size, size), over all rows with an angle
    products: NDArray  # (n_features, size), of features with the basis
    squares: NDArray  # (n_features,), each feature's sum of squares
    missing_gram: dict[int, NDArray]  # what a feature's gaps take from the Gram matrix


def _normal_equations(X: Any, angle: NDArray, harmonics: int) -> _NormalEquations:
    """Accumulated over blocks of rows."""
    known, width = ~np.isnan(angle), int(np.prod(X.shape[1:]))
    size = 2 * harmonics + 1
    gram, products, squares = np.zeros((size, size)), np.zeros((width, size)), np.zeros(width)
    missing_gram: dict[int, NDArray] = {}
    origin = np.full(width, np.nan)  # a value of each feature, so that no offset swamps the sums
    for rows in blocks(len(angle), 2**22 // (width + size)):
        basis = _fourier_basis(angle[rows][known[rows]], harmonics)
        if sparse.issparse(X):
            missing_rows(block := X[rows], rows.start)
            block = block[known[rows]].astype(float).tocoo()
            gaps = np.isnan(block.data)
            gap_rows, gap_columns, block.data[gaps] = block.row[gaps], block.col[gaps], 0
        else:
            missing_rows(block := np.asarray(X[rows], float).reshape(-1, width), rows.start)
            block = block[known[rows]]
            origin = np.where(np.isnan(origin), np.fmin.reduce(block, initial=np.nan), origin)
            block -= origin
            block[(at := np.nonzero(np.isnan(block)))] = 0
            gap_rows, gap_columns = at
        gram += basis.T @ basis
        products += block.T @ basis
        squares += (block * block).sum(axis=0)
        for j in np.unique(gap_columns).tolist():
            absent = basis[gap_rows[gap_columns == j]]
            missing_gram[j] = missing_gram.get(j, 0) + absent.T @ absent
    return _NormalEquations(gram, products, squares, missing_gram)


def _fit_tuning_curves(X: Any, angle: NDArray) -> NDArray:
    """The share explained, the peak and the amplitude of each feature."""
    known, width = ~np.isnan(angle), int(np.prod(X.shape[1:]))
    found = np.tile([0.0, np.nan, 0.0], (width, 1))
    if not known.any():
        return found
    harmonics = int(np.clip(known.sum() / MIN_ROWS_PER_HARMONIC, 1, MAX_HARMONICS))
    gram, products, squares, missing_gram = _normal_equations(X, angle, harmonics)
    coefficients, counts = _select_by_bic(gram, products, squares), np.full(width, gram[0, 0])
    for j, absent in missing_gram.items():
        coefficients[j] = _select_by_bic(gram - absent, products[[j]], squares[[j]])[0]
        counts[j] -= absent[0, 0]
    squares_of_mean = products[:, 0] ** 2 / np.maximum(counts, 1)
    total = squares - squares_of_mean
    explained = (coefficients * products).sum(axis=1) - squares_of_mean
    varying = np.flatnonzero(total > 1e-12 * squares)
    found[varying, 0] = np.clip(explained[varying] / total[varying], 0, 1)
    grid = _grid_near(angle[known], harmonics)
    for part in blocks(len(varying), 2**12):
        curves = coefficients[varying[part]] @ _fourier_basis(grid, harmonics).T
        found[varying[part], 1:] = np.c_[grid[curves.argmax(axis=1)], np.ptp(curves, axis=1) / 2]
    return found


def _grid_near(angles: NDArray, harmonics: int) -> NDArray:
    """Where a peak may lie. Away from the angles that occur, the series is free to do anything."""
    occupied = np.unique(np.rint(angles / _GRID[1]).astype(int) % len(_GRID))
    margin = int(MAX_EXTRAPOLATION * len(_GRID) / harmonics)
    return _GRID[np.unique(np.add.outer(occupied, np.arange(-margin, margin + 1)) % len(_GRID))]
