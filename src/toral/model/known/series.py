"""A series with decoded angles, and a model of any further circles in what those leave."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import to_radians
from toral.model.baseline import RunningBaseline, without_dominant_baseline
from toral.model.channels import Channels
from toral.model.cycles import MAX_SEEN_DEVIATION
from toral.model.independent import circular_deviation
from toral.model.known.decoder import Decoders
from toral.model.live import LiveModel
from toral.model.temporal import Placement, TemporalModel

MAX_LIVE_BASELINE_ROWS = 10_000  # over which a segment's offset is averaged, live


def filled(
    values: NDArray, mean: NDArray, present: NDArray[np.bool_] | slice = slice(None)
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """With the mean in each gap; and the share of each row's `present` features that was there."""
    missing = np.isnan(values)
    weights = 1 - missing[:, present].mean(axis=1)
    return np.where(missing, mean, values) if missing.any() else values, weights


@dataclass(frozen=True)
class DecodedSeries:
    """It has the methods of a `TemporalModel`."""

    decoders: Decoders
    channels: Channels  # in which `topology` looks for the shape
    knot_rows: float | None  # of a baseline; infinite for an offset of each segment
    masks_artefacts: bool
    rest: TemporalModel | None = None

    of_envelope = False

    @property
    def rank(self) -> int:
        return self.decoders.rank + (0 if self.rest is None else self.rest.rank)

    @property
    def has_waveform(self) -> NDArray[np.bool_]:
        further = np.zeros(0) if self.rest is None else self.rest.has_waveform
        return np.r_[np.zeros(self.decoders.rank), further].astype(bool)

    @property
    def takes_counts(self) -> bool:
        return self.decoders.counts or self.decoders.takes_roots

    @property
    def n_states(self) -> int:
        return max(len(part.inference.dynamics.nodes) for part in self.decoders.parts)

    @property
    def longest(self) -> float:
        return 0 if self.rest is None else self.rest.longest

    @property
    def converged(self) -> bool:
        return self.rest is None or self.rest.converged

    def without(self, absent: tuple[int, ...]) -> "DecodedSeries":
        return replace(self, decoders=replace(self.decoders, absent=absent))

    def features(
        self, rows: NDArray, segment_starts: NDArray[np.bool_]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Without gaps and any baseline; and each row's weight."""
        decoders = self.decoders
        values, weights = filled(decoders.features(rows), decoders.mean, decoders.present)
        if self.knot_rows is not None:
            values = without_dominant_baseline(
                values, decoders.mean, segment_starts, self.knot_rows, decoders.counts
            )
        return values, weights

    def residuals(self, rows: NDArray, values: NDArray, turns: NDArray) -> NDArray[np.float64]:
        """With the gaps of the `rows`."""
        return np.where(np.isnan(rows), np.nan, self.decoders.residuals(values, turns))

    def place(
        self, rows: NDArray, segment_starts: NDArray[np.bool_], checks_fit: bool = False
    ) -> Placement:
        values, weights = self.features(rows, segment_starts)
        turns, deviations = self.decoders.place(values, weights, segment_starts, checks_fit)
        unseen = (weights[:, None] == 0) | (deviations > MAX_SEEN_DEVIATION)
        placed = Placement(turns, deviations, np.zeros(turns.shape), np.where(unseen, np.nan, 0))
        if self.rest is None:
            return placed
        further = self.rest.place(self.residuals(rows, values, turns), segment_starts, checks_fit)
        return Placement(*map(np.hstack, zip(placed, further, strict=True)))

    def amplitudes(self, scales: NDArray | float = 1.0) -> NDArray[np.float64]:
        further = np.zeros(0) if self.rest is None else self.rest.amplitudes(scales)
        return np.asarray(np.r_[np.full(self.decoders.rank, np.nan), further])

    def mean_rows(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        known, further = np.hsplit(turns, [self.decoders.rank])
        left = 0 if self.rest is None else self.rest.mean_rows(further)
        return self.decoders.mean_rows(known, left)


class LiveDecoder:
    """The forward pass, with the method of a `LiveModel`."""

    def __init__(self, model: DecodedSeries) -> None:
        self._decoders = decoders = model.decoders
        self._emissions = [part.encoding.emissions(decoders.present) for part in decoders.parts]
        pairs = zip(decoders.parts, self._emissions, strict=True)
        self._walks = [part.inference.walk(emissions) for part, emissions in pairs]
        self._beliefs: list = [walk.dynamics.initial_belief() for walk in self._walks]
        self._rest, self._baseline = None if model.rest is None else LiveModel(model.rest), None
        if model.knot_rows is not None:
            memory = min(model.knot_rows, MAX_LIVE_BASELINE_ROWS)
            self._baseline = RunningBaseline(decoders.mean, memory, decoders.counts)

    def update(self, rows: NDArray[np.float64], has_gaps: bool) -> tuple[NDArray, NDArray]:
        decoders, turns, resultants = self._decoders, [], []
        values, weights = filled(decoders.features(rows), decoders.mean, decoders.present)
        values = values if self._baseline is None else self._baseline.levelled(values)[0]
        for part, emissions, walk, belief in zip(
            decoders.parts, self._emissions, self._walks, self._beliefs, strict=True
        ):
            likelihoods = walk.likelihoods(emissions.reduced(values), weights)
            found, lengths = walk.moments(walk.dynamics.filter(likelihoods, belief))
            turns.append(part.direction * found)
            resultants.append(
                np.exp(-(part.calibration(found, circular_deviation(1 - lengths)) ** 2) / 2)
            )
        if self._rest is None:
            return to_radians(np.hstack(turns)), np.hstack(resultants)
        left = np.where(np.isnan(rows), np.nan, decoders.residuals(values, np.hstack(turns)))
        further, lengths = self._rest.update(left, has_gaps)
        return np.c_[to_radians(np.hstack(turns)), further], np.hstack([*resultants, lengths])
