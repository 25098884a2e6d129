"""The posterior of one row's angles, given that row alone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.model.fourier import FourierSeries
from toral.model.interface import circular_sd
from toral.runtime.kernels import kernel

MAX_SHARP_PINCH = 0.5  # a peak this narrow is as good as a von Mises law
_NODES = 24
_REACH = 2.4  # puts the middle nodes about 0.6 standard deviations apart


@dataclass(frozen=True)
class Quadrature:
    """Of each angle, given the row and its other angles, by quadrature round the whole circle.

    The nodes are equal steps, drawn towards the mode by a Möbius map as far as the peak is sharp.
    """

    modes: NDArray[np.float64]  # (n, k), in turns
    pinch: NDArray[np.float64]  # (n, k): the map's slope at the mode
    masses: NDArray[np.float64]  # (n, k, nodes): likelihood, over that at the mode, times width

    @property
    def log_volume(self) -> NDArray[np.float64]:
        """What summing over the angles adds to the log-likelihood at the mode."""
        return np.log(self.masses.sum(axis=2)).sum(axis=1)

    def quantiles(self, levels: NDArray[np.float64]) -> NDArray[np.float64]:
        """The angles at levels of shape (draws, n, k), counted from opposite the mode."""
        nodes = np.empty(levels.shape)
        _invert(self.masses, levels, nodes)
        return self.modes + _offsets(self.pinch, nodes)

    @property
    def sd(self) -> NDArray[np.float64]:
        """The circular standard deviation about the mode, in radians."""
        offsets = _offsets(self.pinch[..., None], np.arange(_NODES) + 1 / 2)
        loss = np.vecdot(self.masses, 2 * np.sin(np.pi * offsets) ** 2) / self.masses.sum(axis=2)
        return circular_sd(1 - loss)


def _offsets(pinch: NDArray[np.float64], nodes: NDArray) -> NDArray[np.float64]:
    return np.arctan(pinch * np.tan(np.pi * (nodes / _NODES - 1 / 2))) / np.pi


def quadrature(
    series: FourierSeries,
    points: NDArray,
    modes: NDArray[np.float64],
    precision: NDArray[np.float64],
    quick: bool = False,
) -> Quadrature:
    """For white noise of each row's `precision`, about the given `modes`.

    If `quick`, a sharp peak is taken for a von Mises law, and no second one is looked for.
    """
    complex_ = series.coefficients[1::2] - 1j * series.coefficients[2::2]
    found = Quadrature(
        np.ascontiguousarray(modes), np.empty(modes.shape), np.empty((*modes.shape, _NODES))
    )
    _masses(
        np.ascontiguousarray(points - series.coefficients[0]),
        np.ascontiguousarray(series.modes),
        np.ascontiguousarray(complex_),
        found.modes,
        np.ascontiguousarray(precision),
        MAX_SHARP_PINCH if quick else 0.0,
        np.tan(np.pi * ((np.arange(_NODES) + 1 / 2) / _NODES - 1 / 2)),
        np.empty(len(complex_), complex),
        np.empty((np.abs(series.modes).max(initial=0) + 1, 2, points.shape[1])),
        np.empty((2, points.shape[1])),
        found.pinch,
        found.masses,
    )
    return found


@kernel
def _masses(
    points: NDArray,
    modes: NDArray,
    coefficients: NDArray,
    turns: NDArray,
    precision: NDArray,
    sharp: float,
    tangents: NDArray,
    phasors: NDArray,
    harmonics: NDArray,
    scratch: NDArray,
    pinch: NDArray,
    masses: NDArray,
) -> None:
    width, residual, moved = points.shape[1], scratch[0], scratch[1]
    for i in range(len(points)):
        for f in range(len(modes)):
            phase = 0.0
            for j in range(turns.shape[1]):
                phase += 2 * np.pi * modes[f, j] * turns[i, j]
            phasors[f] = complex(np.cos(phase), np.sin(phase))
        for j in range(turns.shape[1]):
            harmonics[:] = 0  # of the curve along angle j, as cosines and sines of the offset
            for f in range(len(modes)):
                order, sign = abs(modes[f, j]), np.sign(modes[f, j])
                for axis in range(width):
                    term = coefficients[f, axis] * phasors[f]
                    harmonics[order, 0, axis] += term.real
                    harmonics[order, 1, axis] -= sign * term.imag
            curvature = least = 0.0
            for axis in range(width):
                value = slope = bend = 0.0
                for order in range(len(harmonics)):
                    value += harmonics[order, 0, axis]
                    slope += order * harmonics[order, 1, axis]
                    bend += order * order * harmonics[order, 0, axis]
                residual[axis] = points[i, axis] - harmonics[0, 0, axis]
                curvature += slope * slope + (points[i, axis] - value) * bend
                least += (points[i, axis] - value) ** 2
            q = pinch[i, j] = _REACH / np.sqrt(max(precision[i] * curvature, _REACH**2))
            for node, tangent in enumerate(tangents):
                t = q * tangent
                stretch = q * (1 + tangent * tangent) / (1 + t * t) / len(tangents)
                if q < sharp:
                    masses[i, j, node] = (
                        np.exp(-2 * (_REACH * tangent) ** 2 / (1 + t * t)) * stretch
                    )
                    continue
                unit, wave = complex(1 - t * t, 2 * t) / (1 + t * t), complex(1, 0)
                for axis in range(width):
                    moved[axis] = residual[axis]
                for order in range(1, len(harmonics)):
                    wave *= unit
                    for axis in range(width):
                        moved[axis] -= (
                            wave.real * harmonics[order, 0, axis]
                            + wave.imag * harmonics[order, 1, axis]
                        )
                square = 0.0
                for axis in range(width):
                    square += moved[axis] * moved[axis]
                exponent = min(max(precision[i] * (least - square) / 2, -200.0), 200.0)
                masses[i, j, node] = np.exp(exponent) * stretch


@kernel
def _invert(masses: NDArray, levels: NDArray, nodes: NDArray) -> None:
    for i in range(masses.shape[0]):
        for j in range(masses.shape[1]):
            total = 0.0
            for mass in masses[i, j]:
                total += mass
            for draw in range(len(levels)):
                left, node = levels[draw, i, j] * total, 0
                while node < masses.shape[2] - 1 and left > masses[i, j, node]:
                    left -= masses[i, j, node]
                    node += 1
                nodes[draw, i, j] = node + min(left / (masses[i, j, node] + 1e-300), 1.0)
