"""Angles that the rows show by themselves, as a heading does in the cells that are tuned to it."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from toral.model.baseline import without_baseline
from toral.model.gaps import gap_lengths
from toral.model.hmm import HiddenMarkovModel
from toral.model.interface import AngleModel, OnlineFilter, Posterior, Reliability
from toral.model.misfit import MisfitCheck, RunningSums
from toral.model.observations import Observations
from toral.runtime.threads import blocks

CONTEXT_ROWS = 1024  # beyond which a row's weight in the smoother is negligible
MAX_BRIDGED_ROWS = 8  # a gap that is no longer hides no turn
N_BACKFITTING_ROUNDS = 2
MAX_LABEL_GAP = 0.3  # in turns: a wider gap is a part of the circle that the labels do not cover
GAP_SD = 0.08  # in the middle of such a gap, as a share of its length: the angle there is assumed
_VALUES_AT_ONCE = 2**20


@dataclass(frozen=True)
class LabelGap:
    """The widest arc without a label, in turns."""

    start: float
    length: float

    @classmethod
    def of(cls, labels: NDArray[np.float64]) -> "LabelGap":
        ends = np.sort(labels % 1)
        lengths = np.diff(ends, append=ends[0] + 1)
        return cls(float(ends[lengths.argmax()]), float(lengths.max()))

    @property
    def is_wide(self) -> bool:
        return self.length > MAX_LABEL_GAP

    def variances(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        """In square radians: those of a Brownian bridge between its ends."""
        share = ((turns - self.start) % 1 / self.length).clip(0, 1) * self.is_wide
        return np.asarray((2 * np.pi * GAP_SD * self.length) ** 2 * 4 * share * (1 - share))


@dataclass(frozen=True)
class Calibration:
    """variance = (scale × the posterior's sd, after the check of misfit)² + floor + any gap's."""

    misfit: MisfitCheck = field(default_factory=MisfitCheck)
    scales: NDArray[np.float64] | float = 1.0  # (k,): where held-out labels have told them
    floors: NDArray[np.float64] | float = 0.0  # (k,), in square radians
    gaps: tuple[LabelGap, ...] = ()  # one for each angle, if there were labels

    def completed(self, turns: NDArray, sd: NDArray) -> NDArray[np.float64]:
        variances = sd**2 + self.floors
        for j, gap in enumerate(self.gaps):
            variances[:, j] += gap.variances(turns[:, j])
        return np.asarray(np.minimum(np.sqrt(variances), np.pi))


@dataclass(frozen=True)
class GridModel(AngleModel):
    """Up to three angles that wander, go round in laps, or are independent from row to row."""

    hmm: HiddenMarkovModel
    calibration: Calibration = field(default_factory=Calibration)
    knot_rows: float | None = None  # if the residuals have a baseline, how far apart its knots are

    @property
    def rank(self) -> int:
        return self.hmm.transitions.nodes.shape[1]

    @property
    def context_rows(self) -> int:
        return CONTEXT_ROWS

    @property
    def n_states(self) -> int:
        return len(self.hmm.transitions.nodes)

    def posterior(self, rows: Observations) -> Posterior:
        """Its `states` are the rows without their baseline."""
        hmm, seen = self.hmm, rows
        if rows.absent:
            hmm = replace(hmm, emissions=hmm.emissions.marginal(rows.present))
            seen = rows.with_values(rows.values[:, rows.present])
        given, counts = seen.values, hmm.emissions.takes_counts
        turns, sd = hmm.transitions.moments(hmm.smooth(seen).nodes)
        # The baseline is that of the residuals, so it and the angles are fitted in turn.
        for knot_rows in () if self.knot_rows is None else [self.knot_rows] * N_BACKFITTING_ROUNDS:
            means = hmm.emissions.mean(turns)
            seen = seen.with_values(without_baseline(given, means, rows.runs, knot_rows, counts))
            turns, sd = hmm.transitions.moments(hmm.smooth(seen).nodes)

        def assess() -> Reliability:
            widened = self.calibration.misfit.widened(
                self.calibration.scales * sd,
                seen,
                lambda some: hmm.emissions.standardized(seen.values[some], turns[some]),
            )
            in_gap = gap_lengths(rows.weights == 0)[:, None] > MAX_BRIDGED_ROWS
            return Reliability.of(self.calibration.completed(turns, widened), in_gap)

        return Posterior(turns, assess, rows.values if rows.absent else seen.values)

    def predict(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.hmm.emissions.mean(turns)

    def residuals(self, rows: Observations, posterior: Posterior) -> NDArray[np.float64]:
        left = np.array(posterior.states, float)
        for some in blocks(len(left), _VALUES_AT_ONCE // left.shape[1]):
            left[some] -= self.predict(posterior.mean[some])
        left[:, list(rows.absent)] = 0
        return left

    def online(self, delay: float = 0) -> OnlineFilter:
        return _OnlineGrid(self)


class _OnlineGrid:
    def __init__(self, model: GridModel) -> None:
        self._hmm, self._calibration = model.hmm, model.calibration
        self._belief = model.hmm.transitions.initial_belief()
        self._sums = RunningSums(model.calibration.misfit.memory)

    def update(self, rows: Observations) -> Posterior:
        hmm = self._hmm
        nodes = hmm.transitions.filter(hmm.likelihoods(rows)[0], self._belief)
        turns, sd = hmm.transitions.moments(nodes)
        sums = self._sums(hmm.emissions.standardized(rows.values, turns), rows.weights)
        return Posterior(turns, partial(self._assess, turns, sd, sums), rows.values)

    def _assess(self, turns: NDArray, sd: NDArray, sums: NDArray) -> Reliability:
        widened = self._calibration.misfit.from_sums(self._calibration.scales * sd, sums)
        return Reliability.of(self._calibration.completed(turns, widened))
