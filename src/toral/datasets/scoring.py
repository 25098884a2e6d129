"""Compare recovered angles with known ones, which they can match only up to sign and origin."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment

from toral.datasets.sampling import TURN
from toral.geometry.circle import to_radians, wrap


def align(angles: ArrayLike, known: ArrayLike) -> NDArray[np.float64]:
    """Reorder, flip and rotate the columns of `angles` so that they best follow those of `known`.

    Each known angle gets a recovered angle of its own; angles are never added to each other.

    Parameters
    ----------
    angles : array-like of shape (n_samples, m) or (n_samples,)
    known : array-like of shape (n_samples, k) or (n_samples,), with k <= m
        Both in radians. Rows with NaN do not count.

    Returns
    -------
    ndarray of shape (n_samples, k)
    """
    found, true = as_columns(angles, "angles") / TURN, as_columns(known, "known") / TURN
    if len(found) != len(true) or found.shape[1] < true.shape[1]:
        raise ValueError(
            f"angles has shape {found.shape} and known has shape {true.shape}. Give the same rows, "
            "and a recovered angle for each known one."
        )
    errors = [[_closest(f, t)[0] for f in found.T] for t in true.T]
    matches = linear_sum_assignment(errors)[1]
    best = [_closest(found[:, j], t)[1] for j, t in zip(matches, true.T, strict=True)]
    return to_radians(np.column_stack(best))


def error_in_degrees(angles: ArrayLike, known: ArrayLike) -> NDArray[np.float64]:
    """The mean absolute error of each known angle after `align`. Chance, or a mixture, gives 90.

    Returns
    -------
    ndarray of shape (k,)

    Examples
    --------
    >>> known = np.random.default_rng(0).uniform(0, 2 * np.pi, (100, 2))
    >>> error_in_degrees(1 - known[:, ::-1], known).round(6)
    array([0., 0.])
    """
    gaps = wrap((align(angles, known) - as_columns(known, "known")) / TURN)
    return 360 * np.nanmean(np.abs(gaps), axis=0)


def as_columns(values: ArrayLike, name: str) -> NDArray[np.float64]:
    """One or more columns of numbers as a 2-D array."""
    columns = np.asarray(values, dtype=np.float64)
    if columns.ndim not in (1, 2) or not columns.size:
        raise ValueError(
            f"{name} has shape {columns.shape}. Give a row for each sample and at least one column."
        )
    return columns.reshape(len(columns), -1)


def _closest(found: NDArray, true: NDArray) -> tuple[float, NDArray[np.float64]]:
    """The error in turns, and `found` itself, with the better sign and the mean gap removed."""
    both = np.isfinite(found + true)
    if not both.any():
        raise ValueError("No row has both a recovered and a known angle. Give some that do.")
    options = []
    for signed in (found, -found):
        moved = signed + np.angle(np.exp(1j * TURN * (true - signed)[both]).sum()) / TURN
        options.append((float(np.abs(wrap(moved - true)[both]).mean()), moved))
    return min(options, key=lambda option: option[0])
