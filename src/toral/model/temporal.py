"""A fitted recording: the angles that wander, and then those that turn in what is left."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.model.baseline import without_baseline, without_dominant_baseline
from toral.model.channels import Channels, segments_of
from toral.model.cycles import MAX_SEEN_DEVIATION, longest_seen_gap
from toral.model.fourier import (
    ROWS_PER_TERM,
    FourierSeries,
    fit_series,
    fourier_modes,
    supported_order,
)
from toral.model.frame import Frame
from toral.model.gaps import gap_lengths
from toral.model.independent import circular_deviation
from toral.model.rhythm.model import Rhythm
from toral.model.rhythm.track import Track
from toral.model.segments import Segments
from toral.model.walk.misfit import widened
from toral.model.walk.model import Walk
from toral.runtime.threads import blocks

MAX_JOINT_ORDER = 8  # of the tuning curves to all the angles; a rhythm adds its own harmonics
_BACKFITTING_ROUNDS = 2
_MAX_TUNING_ROWS = 24_000


class Placement(NamedTuple):
    """Each is (rows, angles)."""

    turns: NDArray[np.float64]
    deviations: NDArray[np.float64]  # in radians
    # The product of a rhythm's waveform with the row, and with itself, whose ratio is its gain.
    matched: NDArray[np.float64]
    power: NDArray[np.float64]  # NaN where the angle is not seen


class WalkedRows(NamedTuple):
    """With the angles of any walk, and their deviations under its own noise."""

    values: NDArray  # as the walk takes them: counts or components, without any baseline
    weights: NDArray[np.float64]
    turns: NDArray[np.float64]
    deviations: NDArray[np.float64]


@dataclass(frozen=True)
class TemporalModel:
    channels: Channels
    walk: Walk | None = None
    rhythms: tuple[Rhythm, ...] = ()
    # Which of all those angles are given out, and where each has its 0.
    columns: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, np.intp))
    origin: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    typical: FourierSeries | None = None  # from the angles that are given out to the rows
    knot_rows: float | None = None  # if the walk has a baseline, how far apart its knots are
    masks_artefacts: bool = False  # if so, invalid codes and dropouts must first be made gaps
    frame: Frame | None = None  # in which the angles are given, once they are aligned

    @property
    def longest(self) -> float:
        return max((rhythm.period for rhythm in self.rhythms), default=0)

    @property
    def rank(self) -> int:
        return len(self.columns)

    @property
    def has_waveform(self) -> NDArray[np.bool_]:
        """For each angle that is given out."""
        return self._in_frame(self.columns >= self.n_walking)

    @property
    def takes_counts(self) -> bool:
        return self.walk is not None and self.walk.counts

    @property
    def n_states(self) -> int:
        """How many numbers each row takes in the walk's smoother."""
        return 1 if self.walk is None else len(self.walk.dynamics.nodes)

    @property
    def converged(self) -> bool:
        return all(rhythm.hmm.converged for rhythm in self.rhythms)

    @property
    def of_envelope(self) -> bool:
        return self.channels.envelope is not None

    @property
    def n_walking(self) -> int:
        return 0 if self.walk is None else self.walk.dynamics.rank

    def place(
        self, rows: NDArray, segment_starts: NDArray[np.bool_], checks_fit: bool = False
    ) -> Placement:
        """The angles of each row, given all the rows of its segment.

        A walk's deviations allow for its misfit only if it `checks_fit`, which takes longer.
        """
        walked, none = self.walked(rows, segment_starts), np.zeros(len(rows))
        deviations = walked.deviations
        if checks_fit and self.walk is not None:
            deviations = widened(self.walk, *walked)
        angles: list[tuple] = [
            (*pair, none, none) for pair in zip(walked.turns.T, deviations.T, strict=True)
        ]
        if self.rhythms:
            segments = self.unwalked(walked, segment_starts)
        for rhythm in self.rhythms:
            track = rhythm.smooth(segments)
            segments = rhythm.waveform.subtracted(segments, track)
            angles.append(_place_rhythm(rhythm, segments, track))
        placed = Placement(
            *np.reshape([angles[j] for j in self.columns], (-1, 4, len(rows))).transpose(1, 2, 0)
        )
        placed.turns[:] -= self.origin
        periods = np.array([np.nan] * self.n_walking + [rhythm.period for rhythm in self.rhythms])
        gaps = gap_lengths(np.isnan(rows).all(axis=1))
        is_gap = gaps[:, None] > longest_seen_gap(periods[self.columns])
        placed.power[is_gap | (placed.deviations > MAX_SEEN_DEVIATION)] = np.nan
        if (frame := self.frame) is None:
            return placed
        unseen = np.isnan(placed.power) @ (frame.matrix != 0).T
        return Placement(
            frame.turns(placed.turns), frame.deviations(placed.deviations),
            self._in_frame(placed.matched), np.where(unseen, np.nan, self._in_frame(placed.power)),
        )  # fmt: skip

    def amplitudes(self, scales: NDArray | float = 1.0) -> NDArray[np.float64]:
        """Half the range of each waveform, in the feature that follows it most; NaN if it wanders.

        `scales` are the units of the features.
        """
        channels = self.channels
        sizes = [np.nan] * self.n_walking
        units = np.where(np.isfinite(channels.spread), channels.spread, 0) * scales
        for table in (rhythm.waveform.table for rhythm in self.rhythms):
            if channels.envelope is not None:
                sizes.append(np.ptp(table) / 2)
            else:
                ranges = np.ptp(table @ np.linalg.pinv(channels.axes)[: table.shape[1]], axis=0)
                sizes.append((ranges * units)[ranges.argmax()] / 2)
        own = self._in_frame(np.array(sizes)[self.columns])
        return own if self.frame is None else np.where(self.frame.is_mixed, np.nan, own)

    def mean_rows(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        assert self.typical is not None
        return self.typical(turns if self.frame is None else self.frame.old_turns(turns))

    def with_tuning_curves(self, rows: NDArray, turns: NDArray[np.float64]) -> "TemporalModel":
        """With the regression of the rows on their angles: waveforms and tuning curves."""
        k = len(self.columns)
        rows, weights = self.channels.filled(rows)
        some = np.random.default_rng(0).permutation(len(turns))[:_MAX_TUNING_ROWS]
        modes = fourier_modes(k, supported_order(len(some), k, MAX_JOINT_ORDER))
        for axis in np.flatnonzero(self.columns >= self.n_walking):
            fitted = len(self.rhythms[self.columns[axis] - self.n_walking].waveform.harmonics)
            harmonics = np.arange(1, min(fitted, len(some) // (2 * k * ROWS_PER_TERM)) + 1)
            own = np.outer(harmonics, np.eye(k, dtype=np.int64)[axis])
            modes = np.unique(np.vstack([modes, own]), axis=0)
        typical = fit_series(rows[some].astype(float), turns[some], modes, weights[some] + 1e-9)
        return replace(self, typical=typical)

    def walked(self, rows: NDArray, segment_starts: NDArray[np.bool_]) -> WalkedRows:
        (rows, weights), walk, channels = self.channels.filled(rows), self.walk, self.channels
        if walk is None:
            return WalkedRows(channels(rows), weights, *np.zeros((2, len(rows), 0)))
        values = given = rows if walk.counts else channels(rows)
        if self.knot_rows is not None:
            values = without_dominant_baseline(
                rows, channels.origin, segment_starts, self.knot_rows, walk.counts
            )
            values = values if walk.counts else channels(values)
            # The baseline is that of the residuals, so it and the angles are fitted in turn.
            for _ in range(_BACKFITTING_ROUNDS):
                expected = walk.means(walk.place(values, weights, segment_starts)[0])
                values = without_baseline(
                    given, expected, segment_starts, self.knot_rows, walk.counts
                )
        return WalkedRows(values, weights, *walk.place(values, weights, segment_starts))

    def unwalked(self, walked: WalkedRows, segment_starts: NDArray[np.bool_]) -> Segments:
        """What the walk leaves of the components. It may overwrite the `walked` values."""
        left, walk, channels = walked.values, self.walk, self.channels
        if walk is not None:
            left = channels(left) if walk.counts else left
            for some in blocks(len(left), 2**20 // len(channels.origin)):
                means = walk.means(walked.turns[some])
                left[some] -= channels(means) if walk.counts else means
        return segments_of(left, walked.weights, segment_starts)

    def _in_frame(self, by_angle: NDArray) -> NDArray:
        return by_angle if self.frame is None else by_angle[..., self.frame.sources]


def _place_rhythm(rhythm: Rhythm, subtracted: Segments, track: Track) -> tuple[NDArray, ...]:
    """Its column of each part of a `Placement`, given the segments without it."""
    angle, waveform = rhythm.angle_of(track), rhythm.waveform
    shapes = waveform.values(Track.of(track.phase, track.runs))
    residuals, power = subtracted.faster_than(waveform.period).values, np.vecdot(shapes, shapes)
    matched = np.vecdot(residuals, shapes) + track.gain * power
    return angle.phase, circular_deviation(1 - angle.resultant), matched, power
