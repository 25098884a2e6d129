"""Fit a walk by expectation-maximisation, from rough angles."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.model.crossings import crossings_of
from toral.model.dynamics.laps import LapDynamics
from toral.model.dynamics.turning import FREE_RANGE, TurningDynamics
from toral.model.dynamics.wandering import WanderingDynamics, likeliest_step, likelihoods_of
from toral.model.emissions import Gaussian, Poisson
from toral.model.fourier import (
    FourierSeries,
    fit_series,
    fourier_modes,
    regression,
    supported_order,
    waves,
)
from toral.model.independent import circular_deviation
from toral.model.pace import pace_variances
from toral.model.walk.gain import FIRST_GAIN_VARIANCE, ScaledGaussian
from toral.model.walk.misfit import misfit_of
from toral.model.walk.model import Walk

MAX_ANGLES = 3  # the grid has a node for each combination of them
JUMP_CHANCE = 1e-4  # at each row, that an angle starts afresh, so that a lost track recovers
MIN_COSINE_TO_START = 0.7  # with less, the fit has become another angle than the tested one
START_CONCENTRATION = 12.0  # of each row about its rough angle: a spread of about 17°
EARLY_WEIGHT = 0.25  # of a row in the first rounds, so that steps set the pace
EARLY_SHARE = 5 / 9  # of the rounds, that are those first ones
# The orders of the tuning curves.
FIRST_ORDER = 2  # so low that only one pace fits
SHARP_ORDER = 3  # for counts, and for the mixed terms of several angles
MAX_WALK_ORDER = 8  # in the last rounds; several angles share it
MIN_GAIN_VARIANCE = 0.03  # a steadier gain is part of the noise
MIN_CHANNELS_FOR_GAIN = 6  # with fewer, the gain and the angle together would fit the noise
MIN_CROSSINGS = 6  # of a third of the circle, for laps to be tried: two turns
POOLED_TIME_CONSTANTS = 4  # of the smoother's kernel, in a box that averages as much noise away
_SIZES = (48, 20, 10)  # nodes for each angle
# With no ring to hold it, a long fit would only follow the ways in which noise is not Gaussian.
_ROUNDS, _FEW_ROUNDS, _LAST_ROUNDS = 36, 4, 2
_ROUNDS_PER_STEP_SEARCH, _LAP_TRIAL_ROUNDS, _LAP_ROUNDS = 3, 3, 12
_RUNS = 12
_FITTED_VALUES = 2**22  # rows times nodes
_MIN_FITTED_ROWS, _MIN_TRIAL_ROWS, _MAX_MISFIT_VALUES = 12_000, 2000, 2**18
_STEPS = 0.2 / 2.0 ** np.arange(7)


@dataclass(frozen=True)
class _Rows:
    values: NDArray[np.float32]
    weights: NDArray[np.float64]
    segment_starts: NDArray[np.bool_]
    rough_turns: NDArray[np.float64]
    counts: bool
    real: bool


@dataclass(frozen=True)
class _Fit:
    walk: Walk
    posterior: NDArray[np.float32]


def fit_walk(
    values: NDArray,
    weights: NDArray,
    segment_starts: NDArray[np.bool_],
    turns: NDArray,
    counts: bool,
    real: bool,
) -> Walk:
    """The rough angles are guesses unless they are `real`."""
    k = turns.shape[1]
    dynamics = WanderingDynamics(_SIZES[k - 1], k, _STEPS[0], JUMP_CHANCE)
    some = _spread_runs(len(values), max(_FITTED_VALUES // dynamics.size**k, _MIN_FITTED_ROWS))
    starts = segment_starts[some] | (np.diff(some, prepend=0) != 1)
    rows = _Rows(values[some].astype(np.float32), weights[some], starts, turns[some], counts, real)
    rounds = _ROUNDS // k**2 if counts or real else _FEW_ROUNDS
    fit = _first_fit(rows, dynamics)
    if real and k == 1:
        n_early = round(EARLY_SHARE * rounds)
        fit, rounds = _iterated(rows, fit, FIRST_ORDER, n_early, early=True), rounds - n_early
        if (laps := _as_laps(rows, fit)) is not None:
            (rows, fit), rounds = laps, _LAP_ROUNDS
    is_sharp = k > 1 or (real and counts)
    fit = _iterated(rows, fit, SHARP_ORDER if is_sharp else FIRST_ORDER, rounds)
    if real:  # A high order would fit any pace and leave it to drift, so it comes last.
        fit = _iterated(rows, fit, max(MAX_WALK_ORDER // k, SHARP_ORDER), _LAST_ROUNDS)
    return _finer(_with_pace_variances(fit), _median_deviation(fit))


def _spread_runs(count: int, most: int) -> NDArray[np.intp]:
    """All the rows, or else so many, in a few runs from all over."""
    if count <= most:
        return np.arange(count)
    run = most // _RUNS
    return (np.linspace(0, count - run, _RUNS).astype(np.intp)[:, None] + np.arange(run)).ravel()


def _first_fit(rows: _Rows, dynamics: WanderingDynamics) -> _Fit:
    """Each row starts near its rough angle."""
    turns, k = rows.rough_turns, dynamics.rank
    table = np.exp(2j * np.pi * dynamics.nodes).view(float).T.astype(np.float32)
    near = np.exp(2j * np.pi * turns).view(float).astype(np.float32) @ table * START_CONCENTRATION
    posterior = likelihoods_of(near)
    posterior /= posterior.sum(axis=1, keepdims=True)
    weighted = posterior * rows.weights[:, None].astype(np.float32)
    modes = fourier_modes(k, supported_order(rows.weights.sum(), k, FIRST_ORDER))
    if rows.counts:
        series = _poisson_series(rows, weighted, dynamics.nodes, modes, np.ones(len(turns)))
        return _Fit(Walk(series, Poisson(), dynamics), posterior)
    series, noise = _gaussian_m_step(rows, weighted, dynamics.nodes, modes)
    if rows.real and rows.values.shape[1] >= MIN_CHANNELS_FOR_GAIN * k:
        scaled = ScaledGaussian(noise.whitening, series.coefficients[0], FIRST_GAIN_VARIANCE)
        return _Fit(Walk(series, scaled, dynamics), posterior)
    return _Fit(Walk(series, noise, dynamics), posterior)


def _iterated(rows: _Rows, fit: _Fit, order: int, rounds: int, early: bool = False) -> _Fit:
    k = fit.walk.dynamics.rank
    modes = fourier_modes(k, supported_order(rows.weights.sum(), k, order))
    some = slice(len(rows.values) // 4 + _MIN_TRIAL_ROWS)
    for done in range(rounds):
        walk, is_first = _m_step(rows, fit, modes), not fit.walk.pooled_rows
        if done % _ROUNDS_PER_STEP_SEARCH == 0:
            walk = _tempered(rows, replace(fit, walk=walk))
            # Under sharp tuning the pace settles sooner while rows count for less.
            if early and not isinstance(walk.noise, Gaussian):
                walk = replace(walk, weight=min(walk.weight, EARLY_WEIGHT))
        likelihoods, dynamics = walk.likelihoods(rows.values, rows.weights), walk.dynamics
        if isinstance(dynamics, LapDynamics):
            posterior, dynamics = dynamics.em_step(likelihoods, rows.segment_starts)
        else:
            if done % _ROUNDS_PER_STEP_SEARCH == 0:
                near = np.minimum(dynamics.step * 2.0 ** np.linspace(-1 / 2, 1 / 2, 3), _STEPS[0])
                trial = likelihoods[some], rows.segment_starts[some]
                dynamics = likeliest_step(dynamics, _STEPS if is_first else near, *trial)
            posterior = dynamics.smooth(likelihoods, rows.segment_starts)
        fit = _Fit(replace(walk, dynamics=dynamics), posterior)
        # With too few angles for the shape, the fit would wind ever further through it.
        moves = np.exp(2j * np.pi * (walk.moments(posterior)[0] - rows.rough_turns))
        if rows.real and np.abs(moves.mean(axis=0)).min() < MIN_COSINE_TO_START:
            break
    return fit


def _m_step(rows: _Rows, fit: _Fit, modes: NDArray[np.int64]) -> Walk:
    walk, noise, nodes = fit.walk, fit.walk.noise, fit.walk.dynamics.nodes
    weighted = fit.posterior * rows.weights[:, None].astype(np.float32)
    if isinstance(noise, Poisson):
        totals = rows.values.sum(axis=1, dtype=float)
        expected = fit.posterior @ np.exp(walk.at_nodes).sum(axis=1).astype(np.float32)
        excess = rows.weights @ ((totals - expected) ** 2 - totals) / (rows.weights @ expected**2)
        noise = Poisson(float(excess) if excess > MIN_GAIN_VARIANCE else 0.0)
        gains = noise.gains(totals, expected)
        series = _poisson_series(rows, weighted, nodes, modes, gains / gains.mean())
    elif isinstance(noise, ScaledGaussian) and noise.gain_variance > MIN_GAIN_VARIANCE:
        solution, noise = noise.m_step(rows.values, weighted, walk.at_nodes, waves(nodes, modes))
        series = FourierSeries(modes, solution)
    else:
        series, noise = _gaussian_m_step(rows, weighted, nodes, modes)
    return replace(walk, series=series, noise=noise)


def _poisson_series(
    rows: _Rows, weighted: NDArray, nodes: NDArray, modes: NDArray[np.int64], gains: NDArray
) -> FourierSeries:
    exposure, totals = gains.astype(np.float32) @ weighted, weighted.T @ rows.values
    solution = Poisson.regression(waves(nodes, modes), exposure.astype(float), totals.astype(float))
    return FourierSeries(modes, solution)


def _gaussian_m_step(
    rows: _Rows, weighted: NDArray, nodes: NDArray, modes: NDArray[np.int64]
) -> tuple[FourierSeries, Gaussian]:
    visits, totals = weighted.sum(axis=0, dtype=float), (weighted.T @ rows.values).astype(float)
    solution = regression(nodes, modes, visits) @ (totals / (visits[:, None] + 1e-12))
    means = waves(nodes, modes) @ solution
    # The scatter of the mean within a row's posterior is noise too.
    cross, squares = totals.T @ means, (rows.values.T * rows.weights) @ rows.values
    scatter = squares - cross - cross.T + (means.T * visits) @ means
    noise = Gaussian.with_covariance(scatter / visits.sum(), visits.sum())
    return FourierSeries(modes, solution), noise


def _tempered(rows: _Rows, fit: _Fit) -> Walk:
    """With the weight at which its channels disagree as much as the model expects."""
    walk, dynamics = fit.walk, fit.walk.dynamics
    if isinstance(dynamics, WanderingDynamics):
        time_constant = 2 * (_median_deviation(fit) / (2 * np.pi * dynamics.step)) ** 2
        walk = replace(walk, pooled_rows=max(round(POOLED_TIME_CONSTANTS * time_constant), 1))
    some = _spread_runs(len(rows.values), _MAX_MISFIT_VALUES // rows.values.shape[1])
    turns = walk.moments(fit.posterior[some])[0]
    dispersion = misfit_of(walk, rows.values[some], rows.weights[some], turns).dispersion
    return replace(walk, weight=1 / max(dispersion, 1))


def _with_pace_variances(fit: _Fit) -> Walk:
    """Lengths are those among the roots of counts, whose noise is then about even."""
    walk, curve, nodes = fit.walk, fit.walk.series, fit.walk.dynamics.nodes
    if walk.counts:
        curve = fit_series(np.exp(walk.at_nodes / 2), nodes, curve.modes)
    return replace(walk, pace_variances=pace_variances(curve, walk.moments(fit.posterior)[0]))


def _median_deviation(fit: _Fit) -> float:
    return float(np.median(circular_deviation(1 - fit.walk.moments(fit.posterior)[1])))


def _as_laps(rows: _Rows, fit: _Fit) -> tuple[_Rows, _Fit] | None:
    """The fit with the dynamics of turning, and an angle that increases, if that is likelier."""
    turns, wandering = fit.walk.moments(fit.posterior)[0][:, 0], fit.walk.dynamics
    assert isinstance(wandering, WanderingDynamics)
    crossings = crossings_of(turns, rows.segment_starts.cumsum())
    if len(crossings.directions) < MIN_CROSSINGS or not crossings.go_one_way:
        return None
    direction, period = (
        np.sign(crossings.directions.sum()),
        3 * float(np.median(crossings.durations)),
    )
    laps = LapDynamics(TurningDynamics.before_fitting(period, FREE_RANGE, may_halt=True))
    series = fit.walk.series if direction > 0 else fit.walk.series.reflected()
    walk = replace(fit.walk, series=series, dynamics=laps)
    likelihoods = walk.likelihoods(rows.values, rows.weights)
    for _ in range(_LAP_TRIAL_ROUNDS):
        posterior, laps = laps.em_step(likelihoods, rows.segment_starts)
    rival, evidence = replace(wandering, size=laps.size), (likelihoods, rows.segment_starts)
    if laps.log_likelihood(*evidence) < rival.log_likelihood(*evidence):
        return None
    rows = replace(rows, rough_turns=direction * rows.rough_turns)
    return rows, _Fit(replace(walk, dynamics=laps), posterior)


def _finer(walk: Walk, deviation: float) -> Walk:
    """With more nodes, if the rows tell the angles more closely than those can."""
    dynamics = walk.dynamics
    if isinstance(dynamics, LapDynamics) or deviation > 2 * np.pi / dynamics.size / 2:
        return walk
    return replace(
        walk, dynamics=replace(dynamics, size=int(dynamics.size * 4 ** (1 / dynamics.rank)))
    )
