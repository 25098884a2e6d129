"""Choose how held-out likelihoods best become angles: the weight, prior and transitions."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import wrap
from toral.model.crossings import crossings_of
from toral.model.emissions.interface import Emissions
from toral.model.grid.model import MAX_LABEL_GAP
from toral.model.grid.walk import MIN_CROSSINGS
from toral.model.hmm import HiddenMarkovModel, fit_em
from toral.model.known.labelled import LabelledRows
from toral.model.observations import Observations
from toral.model.runs import Runs
from toral.model.transitions.interface import Transitions, likelihoods_of
from toral.model.transitions.turning import FREE_RANGE, N_NODES, Turning
from toral.model.transitions.wandering import LONGEST_STEP, Wandering
from toral.runtime.threads import parallel_map

MIN_SPREAD_IN_NODES = 0.7  # of a row's likelihood, so that its mean can lie between nodes
GAP_MARGIN = 0.02  # in turns, by which an angle may pass the last label before a wide gap
LOG_PRIOR_IN_GAP = -7.0
PRIOR_CONCENTRATION = 8.0  # of the kernel for the labels' density: a spread of 20°
MIN_UNIFORM_SHARE = 0.1  # of that prior
MAX_LAP_LABEL_GAP = 8  # in rows, across which labels are interpolated to learn the speeds
N_LAP_ITERATIONS = 4
_SIZES = (N_NODES, 24, 12)  # nodes for each angle
_WEIGHTS = (1, 0.4, 0.15, 0.05, 0.015)
_STEPS = tuple(LONGEST_STEP / 2.0 ** np.arange(8))  # in turns a row


@dataclass(frozen=True)
class Inference:
    """All of a hidden Markov model but its emissions."""

    transitions: Transitions  # for points, the angles jump at every row
    weight: float
    log_prior: NDArray[np.float32]

    def of(self, emissions: Emissions) -> HiddenMarkovModel:
        return HiddenMarkovModel(emissions, self.transitions, self.weight, self.log_prior)


class Decoded(NamedTuple):
    """The labelled rows, each placed by a fit that did not see its label."""

    inference: Inference
    turns: NDArray[np.float64]
    errors: NDArray[np.float64]  # in radians, and not signed
    sd: NDArray[np.float64]

    @property
    def error(self) -> float:
        return float(self.errors.mean())


class InferenceSearch:
    def __init__(self, data: LabelledRows, rows: Observations, emissions: Emissions) -> None:
        """The `emissions` are any that suit the `rows`."""
        self._data, k = data, data.turns.shape[1]
        self._independent = Wandering(_SIZES[k - 1], k, _STEPS[-1], 1.0)
        self.nodes, fitted = self._independent.nodes, data.with_guesses
        turns = fitted.turns[fitted.labelled]
        self._priors = [_support(self.nodes, turns)]
        if data.segment_starts is None:
            self._priors.append(self._priors[0] + _log_density(self.nodes, turns))
            self._transitions: list[Transitions] = [self._independent]
        else:
            walks = [Wandering(_SIZES[k - 1], k, float(s)) for s in _STEPS]
            self._transitions = [*walks, *_laps(data, rows, emissions), self._independent]

    def best(self, logs: NDArray[np.float32], last: Inference | None, thorough: bool) -> Decoded:
        """By coordinate descent from the `last` choice. Unless `thorough`, only in weight."""
        weights = [weight * self._greatest_weight(logs) for weight in _WEIGHTS]
        last = last or Inference(self._independent, weights[1], self._priors[0])
        place = int(np.abs(np.log(weights) - np.log(last.weight)).argmin())
        last, near = replace(last, weight=weights[place]), weights[max(place - 1, 0) : place + 2]
        if not thorough:
            return self._best_of(logs, (replace(last, weight=weight) for weight in near))
        trials = (
            replace(last, transitions=t, log_prior=p)
            for t in self._transitions
            for p in self._priors
        )
        last = self._best_of(logs, trials).inference
        return self._best_of(logs, (replace(last, weight=weight) for weight in weights))

    def _greatest_weight(self, logs: NDArray[np.float32]) -> float:
        concentration = np.median(logs.max(axis=1) - logs.mean(axis=1)) / self.nodes.shape[1]
        spread = 2 * np.pi * MIN_SPREAD_IN_NODES / self._independent.size
        return float(1 / max(concentration * spread**2, 1))

    def _best_of(self, logs: NDArray[np.float32], trials: Iterable[Inference]) -> Decoded:
        labelled, runs = self._data.labelled, self._data.observations.runs
        if self._data.segment_starts is None:  # Then the others are no help.
            logs, labelled = logs[labelled], np.arange(len(labelled))
            runs = Runs.of_lengths([len(logs)])

        def decoded(inference: Inference) -> Decoded:
            transitions, tempered = inference.transitions, logs * np.float32(inference.weight)
            tempered += inference.log_prior
            likelihoods = likelihoods_of(tempered, transitions.least_log_likelihood)[0]
            turns, sd = transitions.moments(transitions.smooth(likelihoods, runs).nodes[labelled])
            errors = 2 * np.pi * np.abs(wrap(turns - self._data.turns[self._data.labelled]))
            return Decoded(inference, turns, errors, sd)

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


def _laps(
    data: LabelledRows, observations: Observations, emissions: Emissions
) -> list[Transitions]:
    """With the speeds of the labels, if those go forwards."""
    if direction_of(data) != 1:
        return []
    labelled, runs = data.labelled, _label_runs(data)
    rows = np.arange(labelled[0], labelled[-1] + 1)
    before, after = (runs[np.searchsorted(labelled, rows + j) - j] for j in (1, 0))
    rows, runs = rows[before == after], before[before == after]
    phase = np.interp(rows, labelled, np.unwrap(data.turns[labelled, 0], period=1))
    turning = Turning.before_fitting(
        crossings_of(phase, runs).usual_period, FREE_RANGE, may_halt=True
    )
    fit = fit_em(
        HiddenMarkovModel(emissions, turning), observations.take(rows), phase[:, None],
        n_iterations=N_LAP_ITERATIONS, fixed=["emissions"],
    )  # fmt: skip
    return [fit.model.transitions]


def _support(nodes: NDArray[np.float64], turns: NDArray[np.float64]) -> NDArray[np.float32]:
    outside = np.zeros(len(nodes), bool)
    for own, labels in zip(nodes.T, np.sort(turns % 1, axis=0).T, strict=True):
        ends = np.r_[labels[-1] - 1, labels, labels[0] + 1]
        after = np.searchsorted(ends, own, "right")
        below, above = own - ends[after - 1], ends[after] - own
        outside |= (below + above > MAX_LABEL_GAP) & (np.minimum(below, above) > GAP_MARGIN)
    return np.asarray(LOG_PRIOR_IN_GAP * outside, np.float32)


def _log_density(nodes: NDArray[np.float64], turns: NDArray[np.float64]) -> NDArray[np.float32]:
    """The product of each angle's own, drawn to uniform by the share that sampling explains."""
    logs = np.zeros(len(nodes), np.float32)
    for own, labels in zip(nodes.T, turns.T, strict=True):
        counts = np.bincount(np.rint(labels * N_NODES).astype(np.intp) % N_NODES, minlength=N_NODES)
        cosines = np.cos(2 * np.pi * (own[:, None] - np.arange(N_NODES) / N_NODES))
        bumps = np.exp(PRIOR_CONCENTRATION * cosines)
        bumps /= bumps.mean()
        density = bumps @ counts / len(labels)
        by_chance = bumps.var() / len(labels) / (density.var() + 1e-12)
        uniform = np.clip(by_chance, MIN_UNIFORM_SHARE, 1)
        logs += np.log(uniform + (1 - uniform) * density)
    return logs
