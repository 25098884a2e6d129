"""Choose how held-out likelihoods are best turned into angles: the weight, prior and dynamics."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import wrap
from toral.model.crossings import crossings_of
from toral.model.dynamics.laps import LapDynamics
from toral.model.dynamics.turning import FREE_RANGE, N_NODES, TurningDynamics
from toral.model.dynamics.wandering import WanderingDynamics, likelihoods_of
from toral.model.independent import circular_deviation
from toral.model.known.decoder import MAX_LABEL_GAP, Inference
from toral.model.rhythm.emissions import posterior_near
from toral.model.walk.em import JUMP_CHANCE, MIN_CROSSINGS
from toral.model.walk.model import moments_of
from toral.runtime.threads import parallel_map
from toral.search.known.labelled import LabelledRows

MIN_SPREAD_IN_NODES = 0.7  # of a row's likelihood, so that its mean can lie between nodes
GAP_MARGIN = 0.02  # in turns, by which an angle may pass the last label before a wide gap
LOG_PRIOR_IN_GAP = -7.0
PRIOR_CONCENTRATION = 8.0  # of the kernel for the labels' density: a spread of 20°
UNIFORM_SHARE = 0.1  # of that prior
MAX_LAP_LABEL_GAP = 8  # in rows, across which labels are interpolated to learn the speeds
N_LAP_ROUNDS = 4
_SIZES = (N_NODES, 24, 12)  # nodes for each angle
_WEIGHTS = (1, 0.4, 0.15, 0.05, 0.015)
_STEPS = tuple(0.2 / 2.0 ** np.arange(8))  # in turns a row


class Decoded(NamedTuple):
    """The labelled rows, each placed by a fit that did not see its label."""

    inference: Inference
    errors: NDArray[np.float64]  # in radians, and not signed
    deviations: NDArray[np.float64]

    @property
    def error(self) -> float:
        return float(self.errors.mean())


class InferenceSearch:
    def __init__(self, data: LabelledRows) -> None:
        self._data, self._starts, k = data, data.starts, data.turns.shape[1]
        self._independent = WanderingDynamics(_SIZES[k - 1], k, _STEPS[-1], 1.0)
        self.nodes, fitted = self._independent.nodes, data.with_guesses
        turns = fitted.turns[fitted.labelled]
        self._priors = [_support(self.nodes, turns)]
        if data.segment_starts is None:
            self._priors.append(self._priors[0] + _log_density(self.nodes, turns))
            self._dynamics: list[WanderingDynamics | LapDynamics] = [self._independent]
        else:
            walks = [replace(self._independent, step=float(s), jump=JUMP_CHANCE) for s in _STEPS]
            self._dynamics = [*walks, *_laps(data), self._independent]

    def best(self, logs: NDArray[np.float32], last: Inference | None, thorough: bool) -> Decoded:
        """By coordinate descent from the `last` choice. Unless `thorough`, only in weight."""
        weights = [weight * self._greatest_weight(logs) for weight in _WEIGHTS]
        last = last or Inference(self._independent, weights[1], self._priors[0])
        place = int(np.abs(np.log(weights) - np.log(last.weight)).argmin())
        last, near = replace(last, weight=weights[place]), weights[max(place - 1, 0) : place + 2]
        if not thorough:
            return self._best_of(logs, (replace(last, weight=weight) for weight in near))
        trials = (
            replace(last, dynamics=d, log_prior=p) for d in self._dynamics for p in self._priors
        )
        last = self._best_of(logs, trials).inference
        return self._best_of(logs, (replace(last, weight=weight) for weight in weights))

    def _greatest_weight(self, logs: NDArray[np.float32]) -> float:
        concentration = np.median(logs.max(axis=1) - logs.mean(axis=1)) / self.nodes.shape[1]
        spread = 2 * np.pi * MIN_SPREAD_IN_NODES / self._independent.size
        return float(1 / max(concentration * spread**2, 1))

    def _best_of(self, logs: NDArray[np.float32], trials: Iterable[Inference]) -> Decoded:
        labelled = self._data.labelled
        if self._data.segment_starts is None:  # Then the others are no help.
            logs, labelled = logs[labelled], np.arange(len(labelled))

        def decoded(inference: Inference) -> Decoded:
            likelihoods = likelihoods_of(logs * np.float32(inference.weight) + inference.log_prior)
            posterior = inference.dynamics.smooth(likelihoods, self._starts[: len(logs)])
            turns, resultants = moments_of(inference.dynamics, posterior[labelled])
            errors = 2 * np.pi * np.abs(wrap(turns - self._data.turns[self._data.labelled]))
            return Decoded(inference, errors, circular_deviation(1 - resultants))

        return min(parallel_map(decoded, trials), key=lambda found: found.error)


def direction_of(data: LabelledRows) -> int:
    """1 or -1 if the one angle of a series goes round mostly that way; else 0."""
    if data.segment_starts is None or data.turns.shape[1] > 1:
        return 0
    crossings = crossings_of(data.turns[data.labelled, 0], _label_runs(data))
    if len(crossings.directions) < MIN_CROSSINGS or not crossings.go_one_way:
        return 0
    return int(np.sign(crossings.directions.sum()))


def _label_runs(data: LabelledRows) -> NDArray[np.intp]:
    assert data.segment_starts is not None
    gaps = np.diff(data.labelled, prepend=0) > MAX_LAP_LABEL_GAP
    return np.asarray(gaps.cumsum() + data.segment_starts.cumsum()[data.labelled])


def _laps(data: LabelledRows) -> list[LapDynamics]:
    """With the speeds of the labels, if those go forwards."""
    if direction_of(data) != 1:
        return []
    labelled, runs = data.labelled, _label_runs(data)
    rows = np.arange(labelled[0], labelled[-1] + 1)
    before, after = (runs[np.searchsorted(labelled, rows + j) - j] for j in (1, 0))
    rows, runs = rows[before == after], before[before == after]
    phase = np.interp(rows, labelled, np.unwrap(data.turns[labelled, 0], period=1))
    period = 3 * float(np.median(crossings_of(phase, runs).durations))
    laps = LapDynamics(TurningDynamics.before_fitting(period, FREE_RANGE, may_halt=True))
    likelihoods = posterior_near(phase, period) + np.float32(1e-6)
    for _ in range(N_LAP_ROUNDS):
        laps = laps.em_step(likelihoods, np.diff(runs, prepend=-1) != 0)[1]
    return [laps]


def _support(nodes: NDArray[np.float64], turns: NDArray[np.float64]) -> NDArray[np.float32]:
    outside = np.zeros(len(nodes), bool)
    for own, labels in zip(nodes.T, np.sort(turns % 1, axis=0).T, strict=True):
        ends = np.r_[labels[-1] - 1, labels, labels[0] + 1]
        after = np.searchsorted(ends, own, "right")
        below, above = own - ends[after - 1], ends[after] - own
        outside |= (below + above > MAX_LABEL_GAP) & (np.minimum(below, above) > GAP_MARGIN)
    return np.asarray(LOG_PRIOR_IN_GAP * outside, np.float32)


def _log_density(nodes: NDArray[np.float64], turns: NDArray[np.float64]) -> NDArray[np.float32]:
    """The product of each angle's own."""
    logs = np.zeros(len(nodes), np.float32)
    for own, labels in zip(nodes.T, turns.T, strict=True):
        counts = np.bincount(np.rint(labels * N_NODES).astype(np.intp) % N_NODES, minlength=N_NODES)
        cosines = np.cos(2 * np.pi * (own[:, None] - np.arange(N_NODES) / N_NODES))
        density = np.exp(PRIOR_CONCENTRATION * cosines) @ counts
        logs += np.log(UNIFORM_SHARE + (1 - UNIFORM_SHARE) * density / density.mean())
    return logs
