"""A hidden Markov model whose states are the nodes of a grid of angles, and the EM that fits it.

    p(x_1…x_n, θ_1…θ_n) = Π_t p(θ_t | θ_{t-1}) prior(θ_t) p(x_t | θ_t)^(weight × w_t)

The first factor is the `Transitions`, and the last the `Emissions`. w_t is the share of row t that
was there, and the weight is under 1 where the noise lasts for several rows or comes in bursts.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.model.emissions.interface import Emissions, Responsibilities
from toral.model.observations import Observations
from toral.model.transitions.interface import Smoothed, Transitions, likelihoods_of, near

_LEAST_LABEL_LIKELIHOOD = np.float32(1e-6)  # so that labels that jump have some probability


@dataclass(frozen=True)
class HiddenMarkovModel:
    emissions: Emissions
    transitions: Transitions
    weight: float = 1.0
    log_prior: NDArray[np.float32] | None = None  # (nodes,), where labels have told it

    def log_likelihoods(self, rows: Observations) -> NDArray[np.float32]:
        """(n, nodes), each up to a term of its row's own."""
        logs = self.emissions.log_likelihoods(rows.values, self._at_nodes)
        logs *= (self.weight * rows.weights).astype(np.float32)[:, None]
        if self.log_prior is not None:
            logs += self.log_prior
        return logs

    def likelihoods(self, rows: Observations) -> tuple[NDArray[np.float32], float]:
        """Over each row's largest; and the log of the product of those."""
        return likelihoods_of(self.log_likelihoods(rows), self.transitions.least_log_likelihood)

    def log_likelihood(self, rows: Observations) -> float:
        likelihoods, log_scale = self.likelihoods(rows)
        return log_scale + self.transitions.log_likelihood(likelihoods, rows.runs)

    def smooth(self, rows: Observations, labels: NDArray | None = None) -> Smoothed:
        """p(θ_t | all rows). A row with `labels` (n, k), which are else NaN, lies at those."""
        likelihoods, log_scale = self.likelihoods(rows)
        if labels is not None:
            known = np.flatnonzero(~np.isnan(labels).any(axis=1))
            bumps = near(labels[known], self.transitions.nodes, self.transitions.resolution)
            likelihoods[known] = 0
            likelihoods[known, : bumps.shape[1]] = bumps
            likelihoods[known] += _LEAST_LABEL_LIKELIHOOD
        smoothed = self.transitions.smooth(likelihoods, rows.runs)
        return replace(smoothed, log_likelihood=smoothed.log_likelihood + log_scale)

    def responsibilities(self, rows: Observations, smoothed: Smoothed) -> Responsibilities:
        weights = (rows.weights * smoothed.presence + 1e-9).astype(np.float32)
        return Responsibilities(self.transitions.nodes, smoothed.nodes * weights[:, None])

    @cached_property
    def _at_nodes(self) -> NDArray[np.float64]:
        return self.emissions.at(self.transitions.nodes)


class Fit(NamedTuple):
    model: HiddenMarkovModel
    smoothed: Smoothed  # of the last E step
    converged: bool


def fit_em(
    model: HiddenMarkovModel,
    rows: Observations,
    labels: NDArray[np.float64] | None = None,
    *,
    n_iterations: int,
    tolerance: float = -np.inf,
    fixed: Collection[str] = (),
) -> Fit:
    """Expectation-maximisation (Baum and Welch), from the given model.

    It stops once the log-likelihood gains less than the `tolerance`. `labels` are as for `smooth`.
    What is `fixed`, of "emissions" and "transitions", stays as it is.
    """
    last = -np.inf
    for _ in range(n_iterations):
        smoothed = model.smooth(rows, labels)
        if smoothed.log_likelihood - last < tolerance:
            return Fit(model, smoothed, True)
        last, emissions, transitions = smoothed.log_likelihood, model.emissions, model.transitions
        if "emissions" not in fixed:
            emissions = emissions.m_step(rows.values, model.responsibilities(rows, smoothed))
        if "transitions" not in fixed:
            transitions = transitions.m_step(smoothed)
        model = replace(model, emissions=emissions, transitions=transitions)
    return Fit(model, smoothed, False)
