"""The course of a rhythm through one segment."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.model.segment import Segment

_LEAST_STEP = 1e-7  # in turns, so that a phase can be inverted


@dataclass(frozen=True)
class Track:
    times: NDArray[np.float64]  # in rows, of the values below
    phase: NDArray[np.float64]  # of the waveform, in turns and not wrapped
    variance: NDArray[np.float64]  # of the phase, if the right turn was found
    gain: NDArray[np.float64]
    presence: NDArray[np.float64]  # the chance that the rhythm is there
    confidence: NDArray[np.float64]  # and that the phase is near this one
    is_clock: bool = False

    @classmethod
    def of(cls, phase: NDArray[np.float64]) -> "Track":
        """A phase for each row, taken as certain."""
        ones = np.ones(len(phase))
        return cls(np.arange(len(phase), dtype=float), phase, 0 * ones, ones, ones, ones)

    @property
    def resultant(self) -> NDArray[np.float64]:
        """The mean cosine of the phase's error."""
        return self.confidence * np.exp(-2 * np.pi**2 * self.variance)

    def passes(self, phase: float, per_turn: int = 1) -> NDArray[np.float64]:
        """The times at which it passes that phase, and so many evenly spaced ones in each turn."""
        first, last = (self.phase[[0, -1]] - phase) * per_turn
        return np.interp(np.arange(np.ceil(first), last) / per_turn + phase, self.phase, self.times)

    def at(self, times: NDArray[np.float64]) -> "Track":
        """Interpolated. Past either end, the phase goes on at its last speed."""
        if np.array_equal(times, self.times):
            return self
        variance, gain, presence, confidence = (
            np.interp(times, self.times, values)
            for values in (self.variance, self.gain, self.presence, self.confidence)
        )
        phase = _extrapolated(times, self.times, self.phase)
        return replace(
            self, times=times, phase=phase, variance=variance, gain=gain, presence=presence,
            confidence=confidence,
        )  # fmt: skip


def mean_period(tracks: list[Track], segments: list[Segment]) -> float:
    """Over the rows in which the rhythm is there."""
    weights = [s.weights * t.presence for s, t in zip(segments, tracks, strict=True)]
    speeds = np.concatenate([np.gradient(track.phase) for track in tracks])
    return float(1 / np.average(speeds, weights=np.concatenate(weights) + 1e-12))


def _extrapolated(at: NDArray, times: NDArray, values: NDArray) -> NDArray[np.float64]:
    """Linear interpolation, which continues the first and last lines."""
    result = np.interp(at, times, values)
    for end, inner, beyond in ((0, 1, at < times[0]), (-1, -2, at > times[-1])):
        if len(times) > 1 and times[end] != times[inner]:
            slope = (values[end] - values[inner]) / (times[end] - times[inner])
            result[beyond] += (at[beyond] - times[end]) * slope
    return result


def increasing(phase: NDArray[np.float64], least_step: float = _LEAST_STEP) -> NDArray[np.float64]:
    """Midway between the least increasing path above it and the greatest one below."""
    least = least_step * np.arange(len(phase))
    above = np.maximum.accumulate(phase - least)
    below = np.minimum.accumulate((phase - least)[::-1])[::-1]
    return np.asarray((above + below) / 2 + least)
