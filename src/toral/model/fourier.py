"""The Fourier series f, from angles to the mean row at those angles, and its inverse."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from toral.runtime.kernels import kernel
from toral.runtime.threads import blocks

ROWS_PER_TERM = 8  # for each coefficient of a Fourier series, so that it cannot follow noise
MAX_TERMS = 160  # enough for the pairwise terms of five angles
_STIFFNESS = 1e-7
# How a saved model places points, and so part of its format.
_DAMPING = 0.05
# In turns. All steps together stay under a quarter turn, so they cannot change a winding number.
_STEPS, _LONGEST_STEP = 4, 0.06
_VALUES_IN_CACHE = 2**16


@cache
def fourier_modes(k: int, order: int) -> NDArray[np.int64]:
    """The hyperbolic cross ∏(1 + |m_j|) ≤ 1 + order, without 0 and with one of each pair ±m.

    It holds `order` harmonics of each angle, and few mixed terms even when there are many angles.
    """
    found: list[tuple[tuple[int, ...], int]] = [((), order + 1)]
    for _ in range(k):
        found = [
            ((*mode, m), room // (1 + abs(m)))
            for mode, room in found
            for m in range(1 - room if any(mode) else 0, room)
        ]
    return np.array([mode for mode, _ in found[1:]], np.int64).reshape(len(found) - 1, k)


def orders_for(terms: float, k: int, orders: Sequence[int]) -> list[int]:
    """The first order, and those of the rest that need no more than so many terms."""
    most, found = min(terms, MAX_TERMS), [orders[0]]
    for order in orders[1:]:
        if 2 * len(fourier_modes(k, order)) + 1 > most:
            break
        found.append(order)
    return found


def supported_order(n_rows: float, k: int, max_order: int) -> int:
    """The highest order, from 1 up, that so many rows can fit."""
    return orders_for(n_rows / ROWS_PER_TERM, k, range(1, max_order + 1))[-1]


def waves(turns: NDArray[np.float64], modes: NDArray[np.int64]) -> NDArray[np.float64]:
    """The columns 1, cos 2πm·θ and sin 2πm·θ."""
    if turns.shape[1] != modes.shape[1]:  # the kernel checks no index
        raise ValueError(f"{turns.shape[1]} angle(s) do not match modes in {modes.shape[1]}.")
    out = np.empty((len(turns), 1 + 2 * len(modes)))
    powers = np.empty((modes.shape[1], 2 * int(np.abs(modes).max(initial=1)) + 1), np.complex128)
    _waves(np.ascontiguousarray(turns), np.ascontiguousarray(modes), powers, out)
    return out


@dataclass(frozen=True)
class FourierSeries:
    """f(θ) = a_0 + Σ_m a_m cos 2πm·θ + b_m sin 2πm·θ."""

    modes: NDArray[np.int64]  # (F, k)
    coefficients: NDArray[np.float64]  # (1 + 2F, d): a_0, and then a_m and b_m in turn

    def __call__(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        return waves(turns, self.modes) @ self.coefficients

    def shifted(self, turns: float) -> "FourierSeries":
        """The series g(θ) = f(θ + turns), in one angle."""
        harmonics = self.coefficients[1::2] - 1j * self.coefficients[2::2]
        harmonics = harmonics * np.exp(2j * np.pi * self.modes * turns)
        pairs = np.stack([harmonics.real, -harmonics.imag], axis=1).reshape(-1, harmonics.shape[1])
        return FourierSeries(self.modes, np.r_[self.coefficients[:1], pairs])

    def slopes(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        """The derivatives (angles, rows, dimensions), by the turn."""
        tables = np.stack(np.hsplit(self._derivatives[0], 1 + self.modes.shape[1])[1:])
        return waves(turns, self.modes) @ tables

    def extended(self, modes: NDArray[np.int64]) -> "FourierSeries":
        """The same series, written with more modes."""
        places = (self.modes[:, None] == modes).all(axis=2).argmax(axis=1)
        coefficients = np.zeros((1 + 2 * len(modes), self.coefficients.shape[1]))
        coefficients[np.r_[0, (2 * places[:, None] + [1, 2]).ravel()]] = self.coefficients
        return FourierSeries(modes, coefficients)

    def of_features(self, columns: NDArray) -> "FourierSeries":
        return FourierSeries(self.modes, self.coefficients[:, columns])

    def reflected(self) -> "FourierSeries":
        """The series of minus the angles."""
        signs = np.r_[1, np.tile([1, -1], len(self.modes))]
        return FourierSeries(self.modes, self.coefficients * signs[:, None])

    def project(self, points: NDArray, turns: NDArray, steps: int = _STEPS) -> NDArray[np.float64]:
        """Move each point's angles towards the nearest point of f, by damped Gauss-Newton."""
        (table, damping), k = self._derivatives, turns.shape[1]
        points, turns = np.ascontiguousarray(points), np.array(turns, order="C")
        system = np.empty((k, k + 1))
        for rows in blocks(len(points), max(_VALUES_IN_CACHE // max(table.shape), 64)):
            for _ in range(steps):
                jets = (waves(turns[rows], self.modes) @ table).reshape(
                    rows.stop - rows.start, k + 1, points.shape[1]
                )
                _step(points[rows], jets, damping, system, turns[rows])
        return turns

    @cached_property
    def _derivatives(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The coefficients of the map and of its partial derivatives, and each angle's damping."""
        cosines, sines = self.coefficients[1::2], self.coefficients[2::2]
        slopes = np.zeros((self.modes.shape[1], *self.coefficients.shape))
        speeds = 2 * np.pi * self.modes.T[:, :, None]
        slopes[:, 1::2], slopes[:, 2::2] = speeds * sines, -speeds * cosines
        damping = _DAMPING * (slopes**2).sum(axis=(1, 2)) / 2 + np.finfo(float).tiny
        return np.hstack([self.coefficients, *slopes]), damping


def roughness(modes: NDArray[np.int64]) -> NDArray[np.int64]:
    """The mean squared curvature of each cosine and sine, up to a factor."""
    return np.repeat((modes**2).sum(axis=1) ** 2, 2)


def least_squares(gram: NDArray, products: NDArray, modes: NDArray[np.int64]) -> NDArray:
    """Solve the normal equations of a regression whose last terms are the waves of those modes.

    A slight penalty on curvature keeps the series tame at angles that no row has.
    """
    penalty = np.pad(roughness(modes), (len(gram) - 2 * len(modes), 0))
    return np.linalg.inv(gram + np.diag(gram[0, 0] * _STIFFNESS * penalty)) @ products


def regression(turns: NDArray, modes: NDArray[np.int64]) -> NDArray[np.float64]:
    """The matrix (terms, n) that takes values at the rows to their least-squares coefficients."""
    design = waves(turns, modes)
    return least_squares(design.T @ design, design.T, modes)


def fit_series(
    points: NDArray, turns: NDArray, modes: NDArray[np.int64], weights: NDArray | None = None
) -> FourierSeries:
    design = waves(turns, modes)
    weighted = design.T if weights is None else design.T * weights
    return FourierSeries(modes, least_squares(weighted @ design, weighted @ points, modes))


def explained(points: NDArray[np.float64], turns: NDArray[np.float64], order: int) -> float:
    """The share of the variance that a few harmonics of the angles account for."""
    series = fit_series(points, turns, fourier_modes(turns.shape[1], order))
    left = np.square(points - series(turns)).mean(axis=0).sum()
    return float(1 - left / max(points.var(axis=0).sum(), np.finfo(float).tiny))


@kernel
def _waves(turns: NDArray, modes: NDArray, powers: NDArray, out: NDArray) -> None:
    middle = powers.shape[1] // 2
    for i in range(len(turns)):
        for j in range(turns.shape[1]):
            angle = 2 * np.pi * turns[i, j]
            unit = complex(np.cos(angle), np.sin(angle))
            powers[j, middle] = 1
            for m in range(1, middle + 1):
                powers[j, middle + m] = powers[j, middle + m - 1] * unit
                powers[j, middle - m] = powers[j, middle + m].conjugate()
        out[i, 0] = 1
        for f in range(len(modes)):
            wave = powers[0, middle + modes[f, 0]]
            for j in range(1, turns.shape[1]):
                wave *= powers[j, middle + modes[f, j]]
            out[i, 2 * f + 1], out[i, 2 * f + 2] = wave.real, wave.imag


@kernel
def _step(
    points: NDArray, jets: NDArray, damping: NDArray, system: NDArray, turns: NDArray
) -> None:
    k = turns.shape[1]
    for i in range(len(points)):
        for a in range(k):  # the upper triangle of [JᵀJ + damping | Jᵀ residual]
            for b in range(a, k):
                total = damping[a] if a == b else 0.0
                for axis in range(points.shape[1]):
                    total += jets[i, 1 + a, axis] * jets[i, 1 + b, axis]
                system[a, b] = total
            total = 0.0
            for axis in range(points.shape[1]):
                total += jets[i, 1 + a, axis] * (points[i, axis] - jets[i, 0, axis])
            system[a, k] = total
        for a in range(k):
            for b in range(a + 1, k):
                factor = system[a, b] / system[a, a]
                for c in range(b, k + 1):
                    system[b, c] -= factor * system[a, c]
        for a in range(k - 1, -1, -1):
            for b in range(a + 1, k):
                system[a, k] -= system[a, b] * system[b, k]
            system[a, k] /= system[a, a]
            turns[i, a] += min(max(system[a, k], -_LONGEST_STEP), _LONGEST_STEP)
