"""The motion in which angles wander: a hidden Markov model on the unsmoothed rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from toral.model.dynamics.wandering import WanderingDynamics, likeliest_step, likelihoods_of
from toral.model.emissions import Gaussian, Poisson
from toral.model.fourier import FourierSeries, fourier_modes, regression, supported_order, waves
from toral.model.independent import circular_deviation

MAX_ANGLES = 3  # the grid has a node for each combination of them
JUMP_CHANCE = 1e-4  # at each row, that an angle starts afresh, so that a lost track recovers
MIN_COSINE_TO_START = 0.7  # with less, the fit has become another angle than the tested one
START_CONCENTRATION = 12.0  # of each row about its rough angle: a spread of about 17°
EARLY_WEIGHT = 0.25  # of a row of counts in the first rounds, so that steps set the pace
MAX_WALK_ORDER = 8  # of the tuning curves of one angle; several angles share it
_SIZES = (48, 20, 10)  # nodes for each angle
# With no ring to hold it, a long fit would only follow the ways in which noise is not Gaussian.
_ROUNDS, _FEW_ROUNDS, _LAST_ROUNDS = 36, 4, 2
_RUNS = 12
_FITTED_VALUES = 2**22  # rows times nodes
_MIN_FITTED_ROWS, _MIN_TRIAL_ROWS = 12_000, 2000
_STEPS = 0.2 / 2.0 ** np.arange(7)


@dataclass(frozen=True)
class Walk:
    series: FourierSeries
    noise: Gaussian | Poisson
    dynamics: WanderingDynamics
    weight: float = 1.0  # of a row as evidence, under 1 where the noise lasts for several

    @property
    def counts(self) -> bool:
        return isinstance(self.noise, Poisson)

    def means(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(self.series(turns)) if self.counts else self.series(turns)

    def likelihoods(self, values: NDArray, weights: NDArray) -> NDArray[np.float32]:
        logs = self.noise.log_likelihoods(values, self._at_nodes)
        logs *= (self.weight * weights).astype(np.float32)[:, None]
        return likelihoods_of(logs)

    def place(
        self, values: NDArray, weights: NDArray, segment_starts: NDArray[np.bool_]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The posterior mean of each angle in turns, and its deviation in radians."""
        turns, resultants = self.moments(
            self.dynamics.smooth(self.likelihoods(values, weights), segment_starts)
        )
        return turns, circular_deviation(1 - resultants)

    def moments(self, posterior: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The mean of each angle in turns, and the mean cosine of its error."""
        phasors = (posterior @ self._phasors).astype(float).view(complex)
        within = (2 * np.pi / self.dynamics.size) ** 2 / 24  # a node stands for its whole cell
        return np.angle(phasors) / (2 * np.pi), np.abs(phasors) - within

    @cached_property
    def _phasors(self) -> NDArray[np.float32]:
        return np.exp(2j * np.pi * self.dynamics.nodes).astype(np.complex64).view(np.float32)

    @cached_property
    def _at_nodes(self) -> NDArray[np.float64]:
        return self.series(self.dynamics.nodes)


def fit_walk(
    values: NDArray,
    weights: NDArray,
    segment_starts: NDArray[np.bool_],
    turns: NDArray,
    counts: bool,
    real: bool,
) -> Walk:
    """By expectation-maximisation from rough angles, which are guesses unless they are `real`."""
    k = turns.shape[1]
    dynamics = WanderingDynamics(_SIZES[k - 1], k, _STEPS[0], JUMP_CHANCE)
    rows = _spread_runs(len(values), max(_FITTED_VALUES // dynamics.size**k, _MIN_FITTED_ROWS))
    values, weights, turns = values[rows].astype(np.float32), weights[rows], turns[rows]
    segment_starts = segment_starts[rows] | (np.diff(rows, prepend=0) != 1)
    table = np.exp(2j * np.pi * dynamics.nodes).view(float).T.astype(np.float32)
    # Each row starts near its rough angle.
    near = np.exp(2j * np.pi * turns).view(float).astype(np.float32) @ table * START_CONCENTRATION
    posterior = likelihoods_of(near)
    posterior /= posterior.sum(axis=1, keepdims=True)
    some, steps = slice(len(values) // 4 + _MIN_TRIAL_ROWS), _STEPS
    rounds = _ROUNDS // k**2 if counts or real else _FEW_ROUNDS
    # A high order would fit any pace and leave it to drift, so it comes last, and not for a guess.
    # Under sharp tuning the pace settles sooner while rows count for less, and steps set it.
    schedule = [(2, EARLY_WEIGHT, rounds * 5 // 9), (3, 1, rounds * 4 // 9)]
    schedule = schedule if real and counts and k == 1 else [(min(k + 1, 3), 1, rounds)]
    for order, weight, count in [*schedule, (max(MAX_WALK_ORDER // k, 3), 1, _LAST_ROUNDS * real)]:
        for done in range(count):
            walk = _estimate(values, weights, posterior, dynamics, order, counts)
            likelihoods = walk.likelihoods(values, weight * weights)
            if done % 3 == 0:
                dynamics = likeliest_step(dynamics, steps, likelihoods[some], segment_starts[some])
                steps = np.minimum(dynamics.step * 2.0 ** np.linspace(-1 / 2, 1 / 2, 3), _STEPS[0])
            posterior = dynamics.smooth(likelihoods, segment_starts)
            moved, resultants = walk.moments(posterior)
            # With too few angles for the shape, the fit would wind ever further through it.
            if (
                real
                and np.abs(np.exp(2j * np.pi * (moved - turns)).mean(axis=0)).min()
                < MIN_COSINE_TO_START
            ):
                break
    return _finer(
        replace(walk, dynamics=dynamics), float(np.median(circular_deviation(1 - resultants)))
    )


def _spread_runs(count: int, most: int) -> NDArray[np.intp]:
    """All the rows, or else so many, in a few runs from all over."""
    if count <= most:
        return np.arange(count)
    run = most // _RUNS
    return (np.linspace(0, count - run, _RUNS).astype(np.intp)[:, None] + np.arange(run)).ravel()


def _estimate(
    values: NDArray,
    weights: NDArray,
    posterior: NDArray,
    dynamics: WanderingDynamics,
    order: int,
    counts: bool,
) -> Walk:
    sums = (
        posterior.T @ (np.c_[values, np.ones(len(values), "f4")] * weights[:, None].astype("f4"))
    ).astype(float)
    totals, visits, nodes = sums[:, :-1], sums[:, -1], dynamics.nodes
    modes = fourier_modes(dynamics.rank, supported_order(weights.sum(), dynamics.rank, order))
    if counts:
        return Walk(
            FourierSeries(modes, Poisson.regression(waves(nodes, modes), visits, totals)),
            Poisson(),
            dynamics,
        )
    series = FourierSeries(
        modes, regression(nodes, modes, visits) @ (totals / (visits[:, None] + 1e-12))
    )
    means = series(nodes)
    residuals = values - posterior @ means.astype(np.float32)
    # The scatter of the mean within a row's posterior is noise too.
    cross = totals.T @ means
    scatter = (values.T * weights) @ values - cross - cross.T + (means.T * visits) @ means
    noise = Gaussian.with_covariance(scatter / visits.sum(), visits.sum())
    white = residuals @ noise.whitening
    lasting = float(np.clip(np.vdot(white[1:], white[:-1]) / (np.vdot(white, white) + 1e-30), 0, 1))
    # Noise that lasts is not averaged away, but only so many rows are averaged as the steps allow.
    slopes = (
        np.repeat(2 * np.pi * modes[:, :1], 2, axis=0) * series.coefficients[1:] @ noise.whitening
    )
    pooled = dynamics.step * np.sqrt(np.square(slopes).sum() / 2) / 2
    return Walk(series, noise, dynamics, min(max((1 - lasting) / (1 + lasting), pooled), 1.0))


def _finer(walk: Walk, deviation: float) -> Walk:
    """With more nodes, if the rows tell the angles more closely than those can."""
    dynamics = walk.dynamics
    if deviation > 2 * np.pi / dynamics.size / 2:
        return walk
    return replace(
        walk, dynamics=replace(dynamics, size=int(dynamics.size * 4 ** (1 / dynamics.rank)))
    )
