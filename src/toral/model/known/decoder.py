"""Bayes' rule on a grid of angles: an encoding model, a prior, and the dynamics of a walk."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.model.dynamics.laps import LapDynamics
from toral.model.dynamics.wandering import WanderingDynamics
from toral.model.emissions import Poisson
from toral.model.fourier import FourierSeries
from toral.model.known.encoding import Emissions, Encoding
from toral.model.walk.misfit import widened
from toral.model.walk.model import Walk

MAX_LABEL_GAP = 0.3  # in turns: a wider gap is a part of the circle that the labels do not cover
GAP_DEVIATION = 0.08  # in the middle of a gap, as a share of its length: the pace there is assumed


@dataclass(frozen=True)
class Gap:
    """The widest arc without a label, in turns."""

    start: float
    length: float

    @classmethod
    def of(cls, labels: NDArray[np.float64]) -> "Gap":
        ends = np.sort(labels % 1)
        lengths = np.diff(ends, append=ends[0] + 1)
        return cls(float(ends[lengths.argmax()]), float(lengths.max()))

    @property
    def is_wide(self) -> bool:
        return self.length > MAX_LABEL_GAP

    def deviations(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        """In radians: those of a Brownian bridge between its ends."""
        share = ((turns - self.start) % 1 / self.length).clip(0, 1)
        bridge = 2 * np.sqrt(share * (1 - share)) * self.is_wide
        return np.asarray(2 * np.pi * GAP_DEVIATION * self.length * bridge)


@dataclass(frozen=True)
class Inference:
    dynamics: WanderingDynamics | LapDynamics  # for points, the angles jump at every row
    weight: float  # of a row as evidence
    log_prior: NDArray[np.float32]  # at each node

    def walk(self, emissions: Emissions) -> Walk:
        walk = Walk(emissions.series, emissions.noise, self.dynamics, self.weight)
        return replace(walk, log_prior=self.log_prior)


@dataclass(frozen=True)
class Calibration:
    """From the posterior's deviations to ones that fit the errors on held-out rows."""

    scales: NDArray[np.float64]
    floors: NDArray[np.float64]
    gaps: tuple[Gap, ...]
    # In a series, rows that fit worse than the labelled ones did are more doubtful.
    pooled_rows: int = 0
    usual_dispersion: float = 1.0

    def __call__(self, turns: NDArray, deviations: NDArray) -> NDArray[np.float64]:
        in_gaps = [gap.deviations(own) for gap, own in zip(self.gaps, turns.T, strict=True)]
        scaled = self.scales * np.hypot(deviations, self.floors)
        return np.asarray(np.minimum(np.hypot(scaled, np.transpose(in_gaps)), np.pi))


@dataclass(frozen=True)
class Decoder:
    """Of up to three angles that were known in the same rows."""

    encoding: Encoding
    inference: Inference
    calibration: Calibration
    direction: int = 1  # its own angles are this times the known ones, so that laps go forwards

    @property
    def rank(self) -> int:
        return self.inference.dynamics.rank

    def place(
        self, values: NDArray, weights: NDArray, segment_starts: NDArray[np.bool_],
        present: NDArray[np.bool_], checks_fit: bool = False,
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:  # fmt: skip
        """The angles in turns, and their deviations in radians."""
        emissions, calibration = self.encoding.emissions(present), self.calibration
        walk, reduced = self.inference.walk(emissions), emissions.reduced(values)
        turns, deviations = walk.place(reduced, weights, segment_starts)
        if checks_fit:
            weight = 1 / calibration.usual_dispersion
            usual = replace(walk, pooled_rows=calibration.pooled_rows, weight=weight)
            deviations = widened(usual, reduced, weights, turns, deviations)
        return self.direction * turns, calibration(turns, deviations)


@dataclass(frozen=True)
class Decoders:
    """Of all the known angles, in their order. They take the same features."""

    parts: tuple[Decoder, ...]
    mean: NDArray[np.float64]  # of the features, after any root
    # If the features are the roots of counts, whose noise is about even: the mean counts.
    mean_counts: FourierSeries | None = None
    absent: tuple[int, ...] = ()  # the features that the rows at hand lack

    @property
    def rank(self) -> int:
        return sum(part.rank for part in self.parts)

    @property
    def counts(self) -> bool:
        return isinstance(self.parts[0].encoding.noise, Poisson)

    @property
    def takes_roots(self) -> bool:
        return self.mean_counts is not None

    @property
    def present(self) -> NDArray[np.bool_]:
        return np.isin(np.arange(len(self.mean)), self.absent, invert=True)

    def features(self, rows: NDArray) -> NDArray[np.float64]:
        rows = np.asarray(rows, float)
        if (self.takes_roots or self.counts) and (rows < 0).any():
            raise ValueError(
                f"The model is of counts, but a value is {np.nanmin(rows):g}. Give counts."
            )
        return np.sqrt(rows) if self.takes_roots else rows

    def mean_rows(
        self, turns: NDArray[np.float64], residuals: NDArray | float
    ) -> NDArray[np.float64]:
        """With those `residuals` of the features added."""
        if self.mean_counts is None:
            return self.means(turns) + residuals
        return np.asarray((np.sqrt(self.mean_counts(turns).clip(0)) + residuals).clip(0) ** 2)

    def place(
        self, values: NDArray, weights: NDArray, segment_starts: NDArray[np.bool_],
        checks_fit: bool = False,
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:  # fmt: skip
        placed = [
            part.place(values, weights, segment_starts, self.present, checks_fit)
            for part in self.parts
        ]
        return np.hstack([p[0] for p in placed]), np.hstack([p[1] for p in placed])

    def means(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of the features. The effects of separate parts add up."""
        columns = np.hsplit(turns, np.cumsum([part.rank for part in self.parts[:-1]], dtype=int))
        pairs = zip(self.parts, columns, strict=True)
        effects = [part.encoding.means(part.direction * own) - self.mean for part, own in pairs]
        return np.asarray(self.mean + sum(effects))

    def residuals(self, values: NDArray, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        """What the known angles leave, in which further circles are sought."""
        return np.asarray((values - self.means(turns)) * self.present)
