"""Fit the hidden Markov model of a rhythm whose pace is free, by expectation-maximisation."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from toral.model.dynamics.turning import FREE_RANGE, SmoothedPosterior, TurningDynamics
from toral.model.rhythm.beats import loudest_part
from toral.model.rhythm.causal_filter import WAVE_GAIN_TURNS, CausalFilter
from toral.model.rhythm.emissions import Likelihoods, StudentT, node_bandwidth, posterior_near
from toral.model.rhythm.first_guesses import Guess, first_guesses
from toral.model.rhythm.hmm import RhythmHMM
from toral.model.rhythm.steps import Steps, at_steps
from toral.model.segments import Segments

FIRST_WEIGHT = 0.5  # of a step as evidence, while the waveform is only a guess
N_TRIAL_ITERATIONS = 2  # after which the likeliest of the first guesses is kept
MAX_ITERATIONS = 12
TOLERANCE = 0.25  # of the gain in log-likelihood for each turn, under which EM has converged
PACE_TURNS = 2.0  # over which the pace is averaged, to tell it from unevenness within a turn
_FITTED_STEPS, _TRIAL_STEPS = 4096, 2048

Parameters = tuple[StudentT, TurningDynamics]


@dataclass(frozen=True)
class _Iterate:
    """Parameters, and the posterior that they give."""

    emissions: StudentT
    dynamics: TurningDynamics
    likelihoods: Likelihoods
    posterior: SmoothedPosterior

    @property
    def log_likelihood(self) -> float:
        return self.posterior.log_likelihood + self.likelihoods.log_scale


def fit_hmm(
    segments: Segments,
    period: float,
    phases: NDArray,
    *,
    guessing: bool,
    min_weight: float = 0,
) -> RhythmHMM:
    """From rough `phases`, which are only one of several starts if `guessing`.

    A step has at least `min_weight` as evidence.
    """
    whole = Steps.of_rows(segments, period)
    steps, rows = whole.excerpts(_FITTED_STEPS)
    causal_filter = CausalFilter.before_fitting(steps.period)
    signal = causal_filter(steps)
    guesses = [
        Guess(np.arange(len(rows)), at_steps(phases, segments.runs, whole.runs, whole.stride)[rows])
    ]
    guesses += first_guesses(signal, steps) if guessing else []
    starts = [_emissions_of(guess, signal, steps) for guess in guesses]
    emissions, dynamics = _likeliest_start(starts, causal_filter, whole, min_weight)

    has_beat = loudest_part(emissions, steps.period) is not None
    iterate = _e_step((emissions, replace(dynamics, may_halt=has_beat)), signal, steps)
    # Beats keep the first filter, which also takes out a rare lurch of the baseline.
    if not has_beat:
        weights = steps.weights * iterate.posterior.presence
        causal_filter = CausalFilter.whitening(
            steps, steps.period, iterate.posterior.nodes, weights
        )
        causal_filter = replace(causal_filter, gain_turns=WAVE_GAIN_TURNS)
    iterate, converged = _iterated(iterate, causal_filter(steps), steps, min_weight)
    node_phases = _even_phases(iterate.posterior, steps.period)
    return RhythmHMM(
        steps.stride, causal_filter, iterate.emissions, iterate.dynamics, node_phases, converged
    )


def _e_step(parameters: Parameters, signal: NDArray, steps: Steps) -> _Iterate:
    emissions, dynamics = parameters
    likelihoods = emissions.likelihoods(signal, steps.weights)
    posterior = dynamics.smooth(likelihoods.relative, steps.times)
    return _Iterate(emissions, dynamics, likelihoods, posterior)


def _m_step(last: _Iterate, signal: NDArray, steps: Steps, min_weight: float) -> Parameters:
    nodes, precisions = last.posterior.nodes, last.likelihoods.precisions
    weights = steps.weights * last.posterior.presence + 1e-6
    emissions = StudentT.m_step(signal, nodes, weights, precisions, steps.period)
    emissions = replace(emissions, weight=max(emissions.weight, min_weight))
    return emissions, last.dynamics.m_step(last.posterior)


def _iterated(
    iterate: _Iterate, signal: NDArray, steps: Steps, min_weight: float
) -> tuple[_Iterate, bool]:
    """With whether it converged. A step's weight is set once, so that likelihoods compare."""
    iterate = _e_step(_m_step(iterate, signal, steps, min_weight), signal, steps)
    for _ in range(MAX_ITERATIONS):
        last, (emissions, dynamics) = iterate, _m_step(iterate, signal, steps, min_weight)
        iterate = _e_step(
            (replace(emissions, weight=last.emissions.weight), dynamics), signal, steps
        )
        if iterate.log_likelihood - last.log_likelihood < TOLERANCE * len(signal) / steps.period:
            return iterate, True
    return iterate, False


def _likeliest_start(
    starts: list[StudentT], causal_filter: CausalFilter, whole: Steps, min_weight: float
) -> Parameters:
    dynamics = TurningDynamics.before_fitting(whole.period, FREE_RANGE, may_halt=True)
    trials, steps = [(start, dynamics) for start in starts], whole.excerpts(_TRIAL_STEPS)[0]
    signal = causal_filter(steps)
    for _ in range(N_TRIAL_ITERATIONS):
        trials = [
            _m_step(_e_step(trial, signal, steps), signal, steps, min_weight) for trial in trials
        ]

    def log_likelihood(trial: Parameters) -> float:
        likelihoods = replace(trial[0], weight=FIRST_WEIGHT).likelihoods(signal, steps.weights)
        return likelihoods.log_scale + trial[1].log_likelihood(likelihoods.relative, steps.times)

    return max(trials, key=log_likelihood)


def _emissions_of(guess: Guess, signal: NDArray, steps: Steps) -> StudentT:
    nodes, weights = posterior_near(guess.phases, steps.period), steps.weights[guess.steps] + 1e-6
    emissions = StudentT.m_step(signal[guess.steps], nodes, weights, 1.0, steps.period)
    return replace(emissions, weight=min(emissions.weight, FIRST_WEIGHT))


def _even_phases(posterior: SmoothedPosterior, period: float) -> NDArray[np.float64]:
    """The phase at each node that advances evenly on average. EM is free to warp the nodes."""
    pace = uniform_filter1d(posterior.speed, round(PACE_TURNS * period)).clip(1e-9)
    sums = np.array([posterior.moving, posterior.speed / pace]) @ posterior.nodes
    sums = gaussian_filter1d(sums, node_bandwidth(period), mode="wrap")
    visits, travel = sums + sums.mean() / 100 + 1e-9  # so that a node with no visit is average
    dwell = visits / travel
    return np.asarray((dwell.cumsum() - dwell / 2) / dwell.sum())
