"""Bayes' rule on a grid of angles: an encoding model, a prior, and the dynamics of a walk."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.model.dynamics.laps import LapDynamics
from toral.model.dynamics.wandering import WanderingDynamics
from toral.model.emissions import Poisson
from toral.model.known.encoding import Emissions, Encoding
from toral.model.walk.misfit import widened
from toral.model.walk.model import Walk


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
    # In a series, rows that fit worse than the labelled ones did are more doubtful.
    pooled_rows: int = 0
    usual_dispersion: float = 1.0

    def __call__(self, deviations: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(np.minimum(self.scales * np.hypot(deviations, self.floors), np.pi))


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
        return self.direction * turns, calibration(deviations)


@dataclass(frozen=True)
class Decoders:
    """Of all the known angles, in their order. They take the same features."""

    parts: tuple[Decoder, ...]
    takes_roots: bool  # of counts, whose noise is then about even
    mean: NDArray[np.float64]  # of the features, after any root
    absent: tuple[int, ...] = ()  # the features that the rows at hand lack

    @property
    def rank(self) -> int:
        return sum(part.rank for part in self.parts)

    @property
    def counts(self) -> bool:
        return isinstance(self.parts[0].encoding.noise, Poisson)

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

    def rows(self, features: NDArray[np.float64]) -> NDArray[np.float64]:
        return features.clip(0) ** 2 if self.takes_roots else features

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
