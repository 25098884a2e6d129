"""Fit the hidden Markov model of a rhythm to a phase that is already known."""

from dataclasses import replace

import numpy as np

from toral.model.dynamics.turning import NODES, STEADY_RANGE, TurningDynamics
from toral.model.rhythm.beats import loudest_part
from toral.model.rhythm.causal_filter import WAVE_GAIN_TURNS, CausalFilter
from toral.model.rhythm.emissions import StudentT, posterior_near
from toral.model.rhythm.hmm import RhythmHMM
from toral.model.rhythm.steps import Steps, at_steps
from toral.model.rhythm.track import Track
from toral.model.rhythm.waveform import Waveform
from toral.model.segments import Segments

FULL_GAIN = 0.5  # from which a step counts in full towards the emissions
STEADY_LAGS = 8  # of the whitening filter, which need not then suit other speeds
FIRST_RATE_SHARE = 0.15  # of the rates from which a free pace starts, since this path is smooth
N_PACE_ITERATIONS = 3
_FITTED_STEPS, _PACE_STEPS = 2**14, 2**11


def fit_hmm_along(
    segments: Segments, track: Track, waveform: Waveform, speed_range: float
) -> RhythmHMM:
    """The phase gives the emissions in one M step, and is the only likelihood for the dynamics."""
    whole = Steps.of_rows(segments, waveform.period)
    steps, rows = whole.excerpts(_FITTED_STEPS)
    nodes = posterior_near(
        at_steps(track.phase, segments.runs, whole.runs, whole.stride)[rows], steps.period
    )
    gains = at_steps(track.gain, segments.runs, whole.runs, whole.stride)[rows]
    weights = steps.weights * (gains / FULL_GAIN).clip(0, 1) + 1e-6

    lags = STEADY_LAGS if speed_range == STEADY_RANGE else None
    causal_filter = CausalFilter.whitening(steps, steps.period, nodes, weights, lags)
    emissions = StudentT.m_step(causal_filter(steps), nodes, weights, 1.0, steps.period)
    has_beat = loudest_part(emissions, steps.period) is not None
    if not has_beat:
        causal_filter = replace(causal_filter, gain_turns=WAVE_GAIN_TURNS)
    signal, order = causal_filter(steps), len(waveform.harmonics)
    emissions = StudentT.m_step(signal, nodes, weights, 1.0, steps.period, order)
    precisions = emissions.likelihoods(signal, weights).precisions
    emissions = StudentT.m_step(signal, nodes, weights, precisions, steps.period, order)

    steps, rows = whole.excerpts(_PACE_STEPS)
    nodes = posterior_near(
        at_steps(track.phase, segments.runs, whole.runs, whole.stride)[rows], steps.period
    )
    known = np.pad(nodes, ((0, 0), (0, 1))) + np.float32(1e-6)
    dynamics = TurningDynamics.before_fitting(steps.period, speed_range, has_beat, FIRST_RATE_SHARE)
    for _ in range(N_PACE_ITERATIONS):
        dynamics = dynamics.m_step(dynamics.smooth(known, steps.times))
    return RhythmHMM(steps.stride, causal_filter, emissions, dynamics, NODES)
