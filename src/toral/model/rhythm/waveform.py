"""A rhythm's waveform as harmonics, each with the covariance of the noise at its frequency."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from toral.model.emissions.interface import PRIOR_ROWS
from toral.model.fourier import FourierSeries, fourier_modes
from toral.model.observations import Observations
from toral.model.rhythm.demodulation import HOPS, OVERLAP, Windows, windows_of
from toral.model.rhythm.track import Track
from toral.runtime.kernels import kernel, read_only

MAX_HARMONICS = 32  # enough for a heartbeat's spike, a thirtieth of a turn
MIN_ROWS_PER_HARMONIC = 2.5  # in the period of the highest one, safely under Nyquist's frequency
WAVEFORM_VARIATION = 1e-3  # of a waveform's power, times the order: the least noise at a harmonic
GAIN_SIGNAL_TO_NOISE = 12.0  # up to which the gain is averaged over windows
TABLE_PHASES = np.arange(1024) / 1024  # at which the waveform is tabulated


@dataclass(frozen=True)
class Waveform:
    period: float  # in rows
    harmonics: NDArray[np.complex128]  # (order, channels): f = Re Σ a exp 2πihθ
    precisions: NDArray[np.complex128]  # (order, channels, channels): of the noise in a window
    order: int = 1  # with `step`, of the smoother
    step: float = 0.01

    @classmethod
    def m_step(cls, period: float, windows: Windows, moments: NDArray, gain: NDArray) -> "Waveform":
        """Given each window's gain, and the posterior mean of exp 2πihδ for its shift δ."""
        z, masses = windows.harmonics, windows.masses
        total, width = masses.sum() + 1e-300, z.shape[2]
        mean_square_gain, count = masses @ gain**2 / total + 1e-300, total / OVERLAP + 1e-300
        weights = moments.conj() * (masses * gain)[:, None]
        harmonics = np.einsum("jh,jhc->hc", weights, z) / total / mean_square_gain
        by_harmonic = z.transpose(1, 2, 0)
        noise = (by_harmonic * (masses / total)) @ by_harmonic.conj().mT
        noise -= mean_square_gain * harmonics[:, :, None] * harmonics.conj()[:, None, :]
        shrinkage = PRIOR_ROWS / (count + PRIOR_ROWS)
        ridge = shrinkage * np.linalg.trace(noise).real.clip(0) / width + least_noise(harmonics)
        noise = (1 - shrinkage) * noise + ridge[:, None, None] * np.eye(width)
        fitted = cls(period, harmonics, np.linalg.inv(noise) * count / (count + 1))
        # A harmonic that chance could give would lock the phase to noise.
        kept = (1 - 4 * width / (fitted.strengths * count + 1e-300)).clip(0)
        kept[fitted.strengths.argmax()] = 1
        return replace(fitted, harmonics=harmonics * kept[:, None])

    @classmethod
    def mean_of(cls, period: float, windows: Windows) -> "Waveform":
        ones = np.ones(len(windows.masses))
        return cls.m_step(period, windows, ones[:, None], ones)

    @property
    def series(self) -> FourierSeries:
        parts = np.stack([self.harmonics.real, -self.harmonics.imag], axis=1)
        coefficients = np.pad(parts.reshape(-1, parts.shape[2]), ((1, 0), (0, 0)))
        return FourierSeries(fourier_modes(1, len(self.harmonics)), coefficients)

    @cached_property
    def table(self) -> NDArray[np.float64]:
        return self.series(TABLE_PHASES[:, None])

    @property
    def peak(self) -> float:
        """The phase at which the first channel is highest."""
        return float(TABLE_PHASES[self.table[:, 0].argmax()])

    @property
    def matched_filter(self) -> NDArray[np.complex128]:
        """It takes a window to each harmonic's term in the log-likelihood."""
        return 2 * (self.precisions @ self.harmonics[..., None])[..., 0].conj()

    @property
    def strengths(self) -> NDArray[np.float64]:
        """Twice each harmonic's signal-to-noise ratio in a window."""
        return np.asarray((self.matched_filter * self.harmonics).sum(axis=1).real)

    @property
    def slope(self) -> "Waveform":
        """The derivative in the phase, in turns."""
        numbers = np.arange(1, len(self.harmonics) + 1)[:, None]
        return replace(self, harmonics=2j * np.pi * numbers * self.harmonics)

    def slower(self, factor: float) -> "Waveform":
        return replace(self, period=self.period * factor)

    def subtracted(self, segments: Observations, track: Track) -> Observations:
        return replace(
            segments, values=segments.values - self.values(track.phase, track.gain)
        ).bridged()

    def values(self, phase: NDArray[np.float64], gain: NDArray[np.float64]) -> NDArray[np.float64]:
        """Its part of each row."""
        out = np.empty((len(phase), self.table.shape[1]))
        _interpolate(self.table, read_only(phase), read_only(gain), out)
        return out

    def terms(self, windows: Windows) -> NDArray[np.complex128]:
        """The log-likelihood of a window's shift δ is Re Σ term exp -2πihδ."""
        terms = np.einsum("jhc,hc->jh", windows.harmonics, self.matched_filter)
        return np.asarray(terms * (windows.masses / OVERLAP)[:, None])

    def gains(self, windows: Windows, terms: NDArray[np.complex128]) -> NDArray[np.float64]:
        """The size of the waveform in each window, given the `terms` at the right phase."""
        strength = self.strengths.sum() + 1e-300
        reach = min(HOPS + GAIN_SIGNAL_TO_NOISE * OVERLAP / strength, windows.runs.lengths.max())
        sums = np.c_[terms.real.sum(axis=1), windows.masses / OVERLAP]
        matched, mass = windows.runs.moving_means(sums, 2 * int(reach) + 1, "constant").T
        return np.asarray((matched / (mass.clip(1e-9) * strength)).clip(0))

    def windows_about(self, segments: Observations, track: Track) -> Windows:
        """Those of the residuals, with the waveform added back, so that none leaks at an edge."""
        residuals = replace(segments, values=segments.values - self.values(track.phase, track.gain))
        windows = windows_of(residuals.faster_than(self.period), track.phase, len(self.harmonics))
        gain = windows.of_rows(track.gain)
        return replace(windows, harmonics=windows.harmonics + gain[:, None, None] * self.harmonics)


def least_noise(harmonics: NDArray[np.complex128]) -> NDArray[np.float64]:
    """A higher harmonic changes more with the waveform, however quiet it is."""
    power = np.vecdot(harmonics, harmonics).real.sum() / harmonics.shape[1]
    return np.asarray(WAVEFORM_VARIATION * power * (np.arange(len(harmonics)) + 1e-6) + 1e-30)


@kernel
def _interpolate(table: NDArray, phase: NDArray, gain: NDArray, out: NDArray) -> None:
    last = len(TABLE_PHASES) - 1  # A power of 2, less 1, wraps an index quickly.
    for t in range(len(out)):
        place = phase[t] * len(TABLE_PHASES)
        node, part = int(np.floor(place)), place - np.floor(place)
        below, above = table[node & last], table[(node + 1) & last]
        for channel in range(len(below)):
            out[t, channel] = gain[t] * (below[channel] + part * (above[channel] - below[channel]))
