"""A modulated travelling wave of the Kuramoto-Sivashinsky equation."""

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import odeint

from toral.datasets.sampling import TURN, Sample, Seed, with_noise
from toral.estimators.parameters import check_count
from toral.geometry.circle import to_radians

_ALPHA = 53.3
_POINTS = 64
_MODES = 21  # under a third of the points, so that the square of a wave has no aliasing
_INTERVAL = 1e-3
_TRANSIENT = 2000  # frames that pass before the wave has settled
_FEWEST = 1000  # frames enough to measure the two frequencies


def kuramoto_sivashinsky(
    n_frames: int = 5000, *, noise: float = 0.0, random_state: Seed = 0
) -> Sample:
    """Solve u_t + 4 u_xxxx + 53.3 (u_xx + u u_x) = 0 on a circle of length 2π.

    The solution is a wave that travels while its shape oscillates. It starts from sin(x) plus a
    small random even part, since an odd solution stays odd and cannot travel.

    Parameters
    ----------
    n_frames : int, default=5000
        Frames are 0.001 apart, from t = 2.
    noise : float, default=0.0
        The standard deviation of the Gaussian noise on each value. The wave's own is about 4.5.
    random_state : int, numpy.random.Generator or None, default=0

    Returns
    -------
    X : ndarray of shape (n_frames, 64)
        The wave at 64 evenly spaced places.
    angles : ndarray of shape (n_frames, 2)
        The phases of travel and of oscillation. Each advances at a constant rate.
    """
    count = max(check_count("n_frames", n_frames, 1), _FEWEST)
    rng = np.random.default_rng(random_state)
    start = np.zeros(2 * _MODES)
    start[:3], start[_MODES] = 0.01 * rng.normal(size=3), 1.0
    waves = _solve(start, _INTERVAL * np.arange(_TRANSIENT + count))[_TRANSIENT:]
    return with_noise(waves[:n_frames], noise, rng), _phases(waves)[:n_frames]


def _solve(start: NDArray, times: NDArray) -> NDArray[np.float64]:
    """The Fourier-Galerkin solution, from coefficients of cos(kx) and then of sin(kx)."""
    k = np.arange(1.0, _MODES + 1)[:, None]
    kx = k * TURN * np.arange(_POINTS) / _POINTS
    basis = np.vstack([np.cos(kx), np.sin(kx)])
    growth = np.tile(_ALPHA * k**2 - 4 * k**4, (2, 1)).ravel()
    # By parts, the projection of -u u_x on a mode is that of u² / 2 on the mode's derivative.
    advection = _ALPHA / _POINTS * np.vstack([-k * np.sin(kx), k * np.cos(kx)])

    def rate(a: NDArray, _: float) -> NDArray:
        return growth * a + advection @ (a @ basis) ** 2

    def jacobian(a: NDArray, _: float) -> NDArray:
        return np.diag(growth) + 2 * (advection * (a @ basis)) @ basis.T

    return odeint(rate, start, times, Dfun=jacobian, rtol=1e-7, atol=1e-7, mxstep=10**4) @ basis


def _phases(waves: NDArray) -> NDArray[np.float64]:
    """Travel turns the first Fourier mode. The modes' sizes ignore travel, and trace a loop."""
    modes = np.fft.rfft(waves)
    sizes = np.abs(modes[:, 2:4]) - np.abs(modes[:, 2:4]).mean(axis=0)
    loop = np.linalg.qr(sizes)[0] @ [1, 1j]
    turns = np.unwrap(np.angle([modes[:, 1], loop])).T / TURN
    frames = np.arange(len(waves))
    slopes, offsets = np.polyfit(frames, turns, 1)
    return to_radians(np.outer(frames, slopes) + offsets)
