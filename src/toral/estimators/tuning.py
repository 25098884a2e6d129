"""Which features follow which angle."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from toral.estimators.incomplete import missing_rows
from toral.runtime.threads import blocks

if TYPE_CHECKING:
    import pandas as pd

_MOST_HARMONICS, _ROWS_A_HARMONIC = 8, 20
_GRID = np.linspace(0, 2 * np.pi, 720, endpoint=False)


def tuning(X: Any, angles: ArrayLike) -> "pd.DataFrame":
    """How strongly each feature follows each angle, and where it peaks.

    A feature's tuning curve is a Fourier series in one angle, fitted by least squares. The
    Bayesian information criterion gives it from 1 to 8 harmonics. There is no p-value, since
    angles that were found in X fit its features by construction.

    Parameters
    ----------
    X : array, sparse matrix, data frame or result of `read`, of shape (n_samples, n_features)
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

    X, names = _features(X)
    angles = np.asarray(angles, float)
    if angles.ndim not in (1, 2) or len(angles) != X.shape[0] or np.isinf(angles).any():
        raise ValueError(
            f"X has {X.shape[0]:,} rows, and the angles have shape {angles.shape}. Give one row of "
            "finite angles, or of NaN, for each row of X."
        )
    columns = angles.T if angles.ndim == 2 else angles[None]
    found = np.concatenate([np.empty((0, 3)), *(_curves(X, angle) for angle in columns)])
    table = pd.DataFrame(found, columns=["explained", "peak", "amplitude"])
    table.insert(0, "feature", list(names) * len(columns))
    table.insert(1, "angle", [f"angle_{j + 1}" for j in range(len(columns)) for _ in names])
    return table.sort_values("explained", ascending=False, kind="stable", ignore_index=True)


def _features(X: Any) -> tuple[Any, Any]:
    names = None
    if hasattr(X, "frame_shape"):  # the result of `read`
        X, names = X.points, X.feature_names
    elif hasattr(X, "var_names"):  # AnnData
        X, names = X.X, X.var_names
    elif hasattr(X, "iloc"):
        from toral.estimators.base import check_columns

        check_columns(X := X.to_frame() if X.ndim == 1 else X)
        X, names = X.to_numpy(float, na_value=np.nan), X.columns
    elif hasattr(X, "columns"):
        X, names = np.asarray(X), X.columns
    X = sparse.csr_array(X) if sparse.issparse(X) else X if hasattr(X, "shape") else np.asarray(X)
    if X.dtype.kind not in "iufb" or not X.shape or 0 in X.shape:
        raise ValueError(f"X has type {X.dtype} and shape {X.shape}. Give rows of numbers.")
    return X, range(int(np.prod(X.shape[1:]))) if names is None else names


def _waves(angle: NDArray, harmonics: int) -> NDArray:
    """1, cos θ, sin θ, cos 2θ, and so on."""
    turned = np.exp(1j * np.outer(angle, np.arange(1, harmonics + 1)))
    return np.c_[np.ones(len(angle)), turned.view(float)]


def _weights(gram: NDArray, products: NDArray, squares: NDArray) -> NDArray:
    """Of the series that is best for each feature, from the sums of products with the waves."""
    count = max(gram[0, 0], 1)
    weights, best = np.zeros(products.shape), np.full(len(products), np.inf)
    for size in range(3, len(gram) + 1, 2):
        found = products[:, :size] @ np.linalg.pinv(gram[:size, :size], 1e-10)
        left = np.maximum(squares - (found * products[:, :size]).sum(axis=1), 1e-12 * squares)
        score = left * count ** (size / count)
        weights[score < best, :size], best = found[score < best], np.minimum(score, best)
    return weights


def _curves(X: Any, angle: NDArray) -> NDArray:
    """The share explained, the peak and the amplitude of each feature."""
    known, width = ~np.isnan(angle), int(np.prod(X.shape[1:]))
    found = np.tile([0.0, np.nan, 0.0], (width, 1))
    if not known.any():
        return found
    harmonics = int(np.clip(known.sum() / _ROWS_A_HARMONIC, 1, _MOST_HARMONICS))
    size = 2 * harmonics + 1
    gram, products, squares = np.zeros((size, size)), np.zeros((width, size)), np.zeros(width)
    lacking: dict[int, NDArray] = {}  # what a feature's gaps take from the Gram matrix
    origin = np.full(width, np.nan)  # a value of each feature, so that no offset swamps the sums
    for rows in blocks(len(angle), 2**22 // (width + size)):
        waves = _waves(angle[rows][known[rows]], harmonics)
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
        gram += waves.T @ waves
        products += block.T @ waves
        squares += (block * block).sum(axis=0)
        for j in np.unique(gap_columns).tolist():
            absent = waves[gap_rows[gap_columns == j]]
            lacking[j] = lacking.get(j, 0) + absent.T @ absent
    weights, counts = _weights(gram, products, squares), np.full(width, gram[0, 0])
    for j, absent in lacking.items():
        weights[j] = _weights(gram - absent, products[[j]], squares[[j]])[0]
        counts[j] -= absent[0, 0]
    level = products[:, 0] ** 2 / np.maximum(counts, 1)
    varied = np.flatnonzero(squares - level > 1e-12 * squares)
    fitted = (weights * products).sum(axis=1) - level
    found[varied, 0] = np.clip(fitted[varied] / (squares - level)[varied], 0, 1)
    # Away from the angles that occur, the series is free to do anything.
    seen = np.unique(np.rint(angle[known] / _GRID[1]).astype(int) % len(_GRID))
    reach = len(_GRID) // (16 * harmonics)
    grid = _GRID[np.unique(np.add.outer(seen, np.arange(-reach, reach + 1)) % len(_GRID))]
    for part in blocks(len(varied), 2**12):
        curves = weights[varied[part]] @ _waves(grid, harmonics).T
        found[varied[part], 1:] = np.c_[grid[curves.argmax(axis=1)], np.ptp(curves, axis=1) / 2]
    return found
