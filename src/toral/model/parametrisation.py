"""The uncertainty of an angle's parametrisation, which no number of rows removes.

Data alone fixes an angle only up to a smooth distortion. Two parametrisations are natural: by arc
length along the fitted curve, and so that the rows are uniform. The mean squared distance from the
fitted one to the nearer of the two is taken as its variance. On a plain ring that is about 0.
"""

import numpy as np
from numpy.typing import NDArray

from toral.model.fourier import FourierSeries

MIN_AXIS_RATIO = 0.05  # of an ellipse that is made round; a thinner one would only magnify noise
_N_PLACES, _N_LINES = 64, 8


def parametrisation_variances(
    curve: FourierSeries, turns: NDArray[np.float64]
) -> NDArray[np.float64]:
    """In square radians, for each angle of the fitted rows."""
    # Only lengths matter, so as many dimensions as terms are enough.
    unit = np.abs(curve.coefficients[1:]).max(initial=1e-300)
    compact = np.asarray(np.linalg.qr(curve.coefficients[1:].T / unit, mode="r")).T
    curve = FourierSeries(curve.modes, np.pad(compact, ((1, 0), (0, 2))))
    variances = [
        min(_from_even_length(curve, j), _from_even_occupancy(angle))
        for j, angle in enumerate(turns.T)
    ]
    return (2 * np.pi) ** 2 * np.array(variances)


def _from_even_occupancy(turns: NDArray[np.float64]) -> float:
    return float(np.var(np.sort(turns % 1) - np.arange(len(turns)) / len(turns)))


def _from_even_length(curve: FourierSeries, axis: int) -> float:
    """Along a few lines round the torus, on each of which the other angles stay still."""
    k = curve.modes.shape[1]
    turns = np.random.default_rng(0).random((_N_LINES if k > 1 else 1, k)).repeat(_N_PLACES, axis=0)
    turns[:, axis] = np.arange(len(turns)) / _N_PLACES
    speeds = np.linalg.norm(_rounded(curve, axis).slopes(turns)[axis], axis=1) + 1e-300
    shares = speeds.reshape(-1, _N_PLACES) / speeds.reshape(-1, _N_PLACES).sum(axis=1)[:, None]
    return float(np.cumsum(shares - 1 / _N_PLACES, axis=1).var(axis=1).mean())


def _rounded(curve: FourierSeries, axis: int) -> FourierSeries:
    """Stretched until the first harmonic is a circle, since an ellipse leaves no doubt."""
    is_first = (curve.modes == np.eye(curve.modes.shape[1])[axis]).all(axis=1)
    if not is_first.any():
        return curve
    _, (major, minor), axes = np.linalg.svd(curve.coefficients[1:][is_first.repeat(2)], False)
    stretch = major / (max(minor, MIN_AXIS_RATIO * major) + 1e-300) - 1
    along = np.outer(curve.coefficients @ axes[1], axes[1])
    return FourierSeries(curve.modes, curve.coefficients + stretch * along)
