"""The noise along the curve, which a row's own angle absorbs.

Residuals show the noise in a direction only at the places where the curve runs across it. Along a
thin ellipse those are its two tips, so a few rounds of EM leave that variance too low.
"""

import numpy as np
from numpy.typing import NDArray

from toral.model.fourier import FourierSeries
from toral.model.torus.em import robust_weights

N_ITERATIONS = 4
_MAX_ROWS = 400


def rewhitening(
    series: FourierSeries, points: NDArray[np.float64], turns: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The map that whitens nearly white noise about the series, and only ever enlarges the noise.

    It is restricted maximum likelihood (Patterson and Thompson 1971), by fixed-point steps, with
    the curve taken to be straight near each row.
    """
    points, turns = points[:_MAX_ROWS], series.project(points[:_MAX_ROWS], turns[:_MAX_ROWS])
    residuals, (n, width), k = points - series(turns), points.shape, turns.shape[1]
    squares = np.vecdot(residuals, residuals)
    residuals *= robust_weights(squares, width - k, float(np.median(squares)))[:, None]
    tangents, whitening = np.moveaxis(series.slopes(turns), 0, 2), np.eye(width)
    prior = np.eye(width)  # one row, for a direction that the curve never runs across
    for _ in range(N_ITERATIONS):
        along, white = np.linalg.qr(whitening.T @ tangents).Q, residuals @ whitening
        across = white - (along @ (white[:, None] @ along).mT)[..., 0]
        flat = along.mT.reshape(-1, width)
        # The sums of squares across the curve, and what they would be if the noise were white.
        seen, expected = across.T @ across + prior, n * np.eye(width) - flat.T @ flat + prior
        whitening = whitening @ _inverse_root(seen) @ np.linalg.inv(_inverse_root(expected))
    axes, scales, _ = np.linalg.svd(whitening)
    return np.asarray(axes * scales.clip(0, 1))


def _inverse_root(matrix: NDArray[np.float64]) -> NDArray[np.float64]:
    values, axes = np.linalg.eigh(matrix)
    return np.asarray(axes / np.sqrt(values) @ axes.T)
