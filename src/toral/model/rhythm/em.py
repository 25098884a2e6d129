"""Fit a rhythm's hidden Markov model: from first guesses, or along a phase that is known."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from toral.model.emissions.interface import Responsibilities
from toral.model.emissions.student_t import StudentT
from toral.model.fourier import fourier_modes
from toral.model.hmm import HiddenMarkovModel, fit_em
from toral.model.observations import Observations
from toral.model.rhythm.beats import loudest_part
from toral.model.rhythm.causal_filter import WAVE_GAIN_TURNS, CausalFilter
from toral.model.rhythm.first_guesses import Guess, first_guesses
from toral.model.rhythm.track import Track, at_steps
from toral.model.rhythm.tracker import PhaseTracker
from toral.model.runs import excerpts
from toral.model.transitions.interface import near
from toral.model.transitions.turning import (
    FREE_RANGE,
    N_NODES,
    NODES,
    STEADY_RANGE,
    SmoothedTurns,
    Turning,
)

STEPS_PER_TURN = 48  # about: a heartbeat's spike then spans two or three
MAX_ORDER = N_NODES // 2 - 1  # of the harmonics that the nodes resolve
N_EXCERPTS = 8  # from all over a long recording, to which the model is fitted

FIRST_WEIGHT = 0.5  # of a step as evidence, while the waveform is only a guess
N_TRIAL_ITERATIONS = 2  # after which the likeliest of the first guesses is kept
MAX_ITERATIONS = 13
TOLERANCE = 0.25  # of the gain in log-likelihood for each turn, under which EM has converged
SPEED_TURNS = 2.0  # over which the speed is averaged, to tell it from unevenness within a turn
_FITTED_STEPS, _TRIAL_STEPS = 4096, 2048

# Along a known phase.
FULL_GAIN = 0.5  # from which a step counts in full towards the emissions
STEADY_LAGS = 8  # of the whitening filter, which need not then suit other speeds
FIRST_RATE_SHARE = 0.15  # of the rates from which a free speed starts, since this path is smooth
N_SPEED_ITERATIONS = 3
_LABELLED_STEPS, _SPEED_STEPS = 2**14, 2**11


def fit_tracker(
    segments: Observations, period: float, phase: NDArray, *, guessing: bool, min_weight: float = 0
) -> tuple[PhaseTracker, bool]:
    """With a free speed, and with whether EM converged.

    The rough `phase` is only one of several starts if `guessing`. A step has at least `min_weight`
    as evidence.
    """
    stride, whole = _steps_of(segments, period)
    period, some = period / stride, excerpts(whole.n_rows, _FITTED_STEPS, N_EXCERPTS)
    steps, causal_filter = whole.take(some), CausalFilter.before_fitting(period)
    signal, turning = (
        causal_filter(steps),
        Turning.before_fitting(period, FREE_RANGE, may_halt=True),
    )
    guesses = [
        Guess(np.arange(len(some)), at_steps(phase, segments.runs, whole.runs, stride)[some])
    ]
    guesses += first_guesses(signal, period) if guessing else []
    trial = causal_filter(whole.take(excerpts(whole.n_rows, _TRIAL_STEPS, N_EXCERPTS)))
    starts = [_from_guess(guess, signal, turning, min_weight) for guess in guesses]
    fits = [fit_em(start, trial, n_iterations=N_TRIAL_ITERATIONS) for start in starts]
    best = max(fits, key=lambda fit: replace(fit.model, weight=FIRST_WEIGHT).log_likelihood(trial))

    emissions, turning = _parts(best.model)
    weight = emissions.independence(trial.values, best.model.responsibilities(trial, best.smoothed))
    turning = replace(turning, may_halt=loudest_part(emissions, period) is not None)
    hmm = HiddenMarkovModel(emissions, turning, max(weight, min_weight))
    given = hmm.responsibilities(signal, smoothed := hmm.smooth(signal))
    assert isinstance(smoothed, SmoothedTurns)
    # Beats keep the first filter, which also takes out a rare lurch of the baseline.
    if not turning.may_halt:
        causal_filter = CausalFilter.whitening(steps, period, given)
        signal = (causal_filter := replace(causal_filter, gain_turns=WAVE_GAIN_TURNS))(steps)
    hmm = _model_of(signal, given, turning.m_step(smoothed), MAX_ORDER, min_weight)
    tolerance = TOLERANCE * steps.n_rows / period
    hmm, smoothed, converged = fit_em(hmm, signal, n_iterations=MAX_ITERATIONS, tolerance=tolerance)
    assert isinstance(smoothed, SmoothedTurns)
    node_phases = _even_phases(smoothed, turning)
    return PhaseTracker(stride, causal_filter, *_parts(hmm), hmm.weight, node_phases), converged


def fit_tracker_along(
    segments: Observations, track: Track, period: float, order: int, speed_range: float
) -> PhaseTracker:
    """The track gives the emissions without an E step, and is the labels for the transitions."""
    stride, whole = _steps_of(segments, period)
    period, some = period / stride, excerpts(whole.n_rows, _LABELLED_STEPS, N_EXCERPTS)
    phase, gain = (
        at_steps(v, segments.runs, whole.runs, stride) for v in (track.phase, track.gain)
    )
    turning = Turning.before_fitting(period, speed_range, False, FIRST_RATE_SHARE)
    steps = whole.take(some)
    given = _near(phase[some], steps.weights * (gain[some] / FULL_GAIN).clip(0, 1), turning)

    lags = STEADY_LAGS if speed_range == STEADY_RANGE else None
    signal = (causal_filter := CausalFilter.whitening(steps, period, given, lags))(steps)
    if loudest_part(_emissions_of(signal.values, given, turning, MAX_ORDER), period) is None:
        signal = (causal_filter := replace(causal_filter, gain_turns=WAVE_GAIN_TURNS))(steps)
    else:
        turning = Turning.before_fitting(period, speed_range, True, FIRST_RATE_SHARE)
    hmm = _model_of(signal, given, turning, min(order, MAX_ORDER), 0)

    some = excerpts(whole.n_rows, _SPEED_STEPS, N_EXCERPTS)
    hmm = fit_em(
        hmm, causal_filter(whole.take(some)), phase[some, None],
        n_iterations=N_SPEED_ITERATIONS, fixed=["emissions"],
    ).model  # fmt: skip
    return PhaseTracker(stride, causal_filter, *_parts(hmm), hmm.weight, NODES)


def _steps_of(segments: Observations, period: float) -> tuple[int, Observations]:
    """The rows in a step of the model, and the mean of each step."""
    stride = max(round(period / STEPS_PER_TURN), 1)
    return stride, segments.coarser(stride)


def _near(phase: NDArray, weights: NDArray, turning: Turning) -> Responsibilities:
    bumps = near(phase[:, None], turning.nodes, turning.resolution)
    return Responsibilities(turning.nodes, bumps * (weights[:, None] + 1e-6).astype(np.float32))


def _emissions_of(
    values: NDArray, given: Responsibilities, turning: Turning, order: int
) -> StudentT:
    return StudentT.initial(values, given, fourier_modes(1, order), turning.resolution)


def _model_of(
    signal: Observations, given: Responsibilities, turning: Turning, order: int, min_weight: float
) -> HiddenMarkovModel:
    """A step's weight is set once, so that the likelihoods of later iterations compare."""
    emissions = _emissions_of(signal.values, given, turning, order).m_step(signal.values, given)
    weight = max(emissions.independence(signal.values, given), min_weight)
    return HiddenMarkovModel(emissions, turning, weight)


def _from_guess(
    guess: Guess, signal: Observations, turning: Turning, min_weight: float
) -> HiddenMarkovModel:
    values, given = (
        signal.values[guess.steps],
        _near(guess.phases, signal.weights[guess.steps], turning),
    )
    emissions = _emissions_of(values, given, turning, MAX_ORDER)
    weight = max(min(emissions.independence(values, given), FIRST_WEIGHT), min_weight)
    return HiddenMarkovModel(emissions, turning, weight)


def _parts(hmm: HiddenMarkovModel) -> tuple[StudentT, Turning]:
    assert isinstance(hmm.emissions, StudentT)
    assert isinstance(hmm.transitions, Turning)
    return hmm.emissions, hmm.transitions


def _even_phases(smoothed: SmoothedTurns, turning: Turning) -> NDArray[np.float64]:
    """The phase at each node that advances evenly on average. EM is free to warp the nodes."""
    usual = uniform_filter1d(smoothed.speed, round(SPEED_TURNS * turning.period)).clip(1e-9)
    sums = np.array([smoothed.moving, smoothed.speed / usual]) @ smoothed.nodes
    sums = gaussian_filter1d(sums, turning.resolution * N_NODES, mode="wrap")
    visits, travel = sums + sums.mean() / 100 + 1e-9  # so that a node with no visit is average
    dwell = visits / travel
    return np.asarray((dwell.cumsum() - dwell / 2) / dwell.sum())
