"""The course of a rhythm through the segments of a series."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.model.observations import Observations, block_centres
from toral.model.runs import Runs

_LEAST_STEP = 1e-7  # in turns, so that a phase can be inverted


class Passes(NamedTuple):
    """The moments at which a phase reaches certain values."""

    times: NDArray[np.float64]  # in rows from the first segment's start
    owners: NDArray[np.intp]  # the segment of each

    def interval_of_rows(self, runs: Runs) -> tuple[Runs, NDArray[np.intp]]:
        """A segment with c passes has c + 1 intervals. Gives those, and each row's interval."""
        intervals = Runs.of_lengths(np.bincount(self.owners, minlength=len(runs)) + 1)
        return intervals, np.searchsorted(self.times, np.arange(runs.n_rows)) + runs.labels


@dataclass(frozen=True, eq=False)
class Track:
    """Each array but the last has a value for each row."""

    runs: Runs
    phase: NDArray[np.float64]  # of the waveform, in turns and not wrapped
    variance: NDArray[np.float64]  # of the phase, if the right turn was found
    gain: NDArray[np.float64]
    presence: NDArray[np.float64]  # the probability that the rhythm is there
    confidence: NDArray[np.float64]  # and that the phase is near this one
    is_constant: NDArray[np.bool_]  # for each segment, whether its frequency is

    @classmethod
    def of(cls, phase: NDArray[np.float64], runs: Runs) -> "Track":
        """A phase that is taken as certain."""
        ones = np.ones(len(phase))
        return cls(runs, phase, 0 * ones, ones, ones, ones, np.zeros(len(runs), bool))

    @classmethod
    def joined(cls, tracks: "list[Track]") -> "Track":
        """One after the other."""
        runs = Runs.of_lengths(np.concatenate([track.runs.lengths for track in tracks]))
        names = [field.name for field in fields(cls)][1:]
        return cls(runs, *(np.concatenate([getattr(t, name) for t in tracks]) for name in names))

    @property
    def resultant(self) -> NDArray[np.float64]:
        """The mean cosine of the phase's error."""
        return self.confidence * np.exp(-2 * np.pi**2 * self.variance)

    def passes(self, phase: float, per_turn: int = 1) -> Passes:
        """When it passes that phase, and so many evenly spaced ones in each turn."""
        rising = ascending(self.phase, self.runs)
        first, last = (
            np.ceil((rising[ends] - phase) * per_turn)
            for ends in (self.runs.firsts, self.runs.lasts)
        )
        counts = (last - first).astype(np.intp).clip(0)
        owners = np.arange(len(counts)).repeat(counts)
        marks = np.arange(len(owners)) + (first - counts.cumsum() + counts)[owners]
        return Passes(np.interp(marks / per_turn + phase, rising, np.arange(len(rising))), owners)

    def resampled(self, factor: int, runs: Runs, new_factor: int) -> "Track":
        """From blocks of `factor` rows to the `runs` of blocks of another size.

        Past either end of a segment, the phase goes on at its last speed.
        """
        if factor == new_factor and np.array_equal(runs.edges, self.runs.edges):
            return self
        firsts, lasts, rows = self.runs.firsts, self.runs.lasts, np.arange(self.runs.n_rows)
        places = (block_centres(runs.positions, new_factor) - (factor - 1) / 2) / factor
        places += runs.spread(firsts)
        inside = places.clip(runs.spread(firsts), runs.spread(lasts))
        phase, variance, gain, presence, confidence = (
            np.interp(inside, rows, values)
            for values in (self.phase, self.variance, self.gain, self.presence, self.confidence)
        )
        beyond = np.flatnonzero(places != inside)
        excess, end = (places - inside)[beyond], inside[beyond].astype(np.intp)
        owners = self.runs.labels[end]
        inner = (end - np.sign(excess).astype(np.intp)).clip(firsts[owners], lasts[owners])
        phase[beyond] += np.abs(excess) * (self.phase[end] - self.phase[inner])
        return Track(runs, phase, variance, gain, presence, confidence, self.is_constant)

    def where(self, taken: NDArray[np.bool_], other: "Track") -> "Track":
        """The `other` track in the segments that are `taken`, and this one in the rest."""
        rows, names = (
            self.runs.spread(taken),
            ("phase", "variance", "gain", "presence", "confidence"),
        )
        values = {name: np.where(rows, getattr(other, name), getattr(self, name)) for name in names}
        is_constant = np.where(taken, other.is_constant, self.is_constant)
        return Track(self.runs, **values, is_constant=is_constant)

    def mean_period(self, segments: Observations) -> float:
        """Over the rows in which the rhythm is there."""
        weights = segments.weights * self.presence + 1e-12
        return float(1 / np.average(speeds(self.phase, self.runs), weights=weights))


def speeds(phase: NDArray[np.float64], runs: Runs) -> NDArray[np.float64]:
    """Central differences, and one-sided ones at the ends. A segment has two rows or more."""
    found = np.gradient(phase)
    found[runs.firsts] = phase[runs.firsts + 1] - phase[runs.firsts]
    found[runs.lasts] = phase[runs.lasts] - phase[runs.lasts - 1]
    return np.asarray(found)


def at_steps(values: NDArray[np.float64], rows: Runs, steps: Runs, stride: int) -> NDArray:
    """In the middle of each step of so many rows, from smooth values at each row."""
    centres = steps.spread(rows.firsts) + block_centres(steps.positions, stride)
    return np.interp(np.minimum(centres, steps.spread(rows.lasts)), np.arange(len(values)), values)


def ascending(phase: NDArray[np.float64], runs: Runs) -> NDArray[np.float64]:
    """With whole turns added to each segment, so that it lies above all the earlier ones."""
    if len(runs) == 1:
        return phase
    lowest, highest = (f.reduceat(phase, runs.firsts) for f in (np.minimum, np.maximum))
    return np.asarray(
        phase + runs.spread(np.r_[0, np.ceil(highest[:-1] - lowest[1:] + 1).cumsum()])
    )


def increasing(
    phase: NDArray[np.float64], runs: Runs, least_step: float = _LEAST_STEP
) -> NDArray[np.float64]:
    """In each segment, midway between the least increasing path above it and the greatest below."""
    level = ascending(phase - least_step * runs.positions, runs)
    above, below = np.maximum.accumulate(level), np.minimum.accumulate(level[::-1])[::-1]
    return np.asarray(phase + ((above + below) / 2 - level))
