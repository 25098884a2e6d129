"""The hidden Markov model of a rhythm, and the path of the phase that it gives."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import wrap
from toral.model.emissions.student_t import DEGREES_OF_FREEDOM, StudentT
from toral.model.hmm import HiddenMarkovModel
from toral.model.misfit import MisfitCheck, correlation_for
from toral.model.observations import Observations
from toral.model.rhythm.causal_filter import CausalFilter
from toral.model.rhythm.track import Track, at_steps, increasing
from toral.model.runs import Runs, stretches
from toral.model.transitions.interface import mean_phasors
from toral.model.transitions.turning import N_NODES, NODES, SmoothedTurns, Turning
from toral.runtime.threads import parallel_map

STRAY_TURNS = 1 / 6  # from the path: farther than this, refining it would not find the phase
MAX_BACKWARD_RETURN = 0.1  # in turns: a rhythm that returns farther back has gone round instead
MAX_WAIT_TURNS = 4.0  # for the next beat: in a longer halt, the rhythm is absent
MIN_SETTLED_TURNS = 0.8  # in a segment, so that a trial of about one turn is trusted
MISFIT_TURNS = 2.0  # in the window of the check of misfit
_UNWRAPPING_STEPS = 3
_STEPS_IN_PIECE = 2**13  # of whole segments, for a thread


@dataclass(frozen=True)
class PhaseTracker:
    stride: int  # rows in a step
    causal_filter: CausalFilter
    emissions: StudentT
    transitions: Turning
    weight: float  # of a step as evidence
    node_phases: NDArray[np.float64]  # increasing, in turns: the waveform's phase at each node

    @property
    def misfit(self) -> MisfitCheck:
        """Of steps. The dispersion is the variance of Student's t."""
        dispersion = DEGREES_OF_FREEDOM / (DEGREES_OF_FREEDOM - 2)
        return MisfitCheck(
            MISFIT_TURNS * self.transitions.period, dispersion, correlation_for(self.weight)
        )

    def nearest_nodes(self, phase: NDArray[np.float64]) -> NDArray[np.intp]:
        middles = (self.node_phases + np.r_[self.node_phases[1:], self.node_phases[0] + 1]) / 2
        return np.asarray(
            np.searchsorted(middles, (phase - middles[-1]) % 1 + middles[-1] - 1) % N_NODES
        )

    def widened(self, sd: NDArray, segments: Observations, track: Track) -> NDArray[np.float64]:
        """The `sd` of each row of the track, after the check of misfit."""
        rows, signal = segments.runs, self.causal_filter(segments.coarser(self.stride))
        phase, confidence, own = (
            at_steps(values, rows, signal.runs, self.stride)
            for values in (track.phase, track.confidence, sd)
        )
        turns = NODES[self.nearest_nodes(phase), None]
        widened = self.misfit.widened(
            own[:, None],
            replace(signal, weights=signal.weights * confidence),
            lambda some: self.emissions.standardized(signal.values[some], turns[some]),
        )
        steps = rows.spread(signal.runs.firsts) + rows.positions // self.stride
        return np.asarray(
            np.minimum(np.sqrt(sd**2 + (widened[:, 0] ** 2 - own**2).clip(0)[steps]), np.pi)
        )

    def smooth(self, segments: Observations) -> Track:
        """The posterior mean of the phase at each step, given all the steps."""
        steps = self.causal_filter(segments.coarser(self.stride))
        pieces = Runs.of_labels(steps.runs.spread(steps.runs.firsts // _STEPS_IN_PIECE))
        rows = np.split(np.arange(steps.n_rows), pieces.firsts[1:])
        return Track.joined(parallel_map(lambda some: self._track(steps.take(some)), rows))

    def _track(self, steps: Observations) -> Track:
        posterior = HiddenMarkovModel(self.emissions, self.transitions, self.weight).smooth(steps)
        assert isinstance(posterior, SmoothedTurns)
        phasors, on_grid = mean_phasors(posterior.nodes, np.c_[self.node_phases, NODES]).T
        nearest = np.rint(np.angle(on_grid) / (2 * np.pi) * N_NODES)
        near = np.abs(wrap(NODES[:, None] - NODES)) < STRAY_TURNS
        confidence = np.vecdot(posterior.nodes, near.astype("f4")[nearest.astype(np.intp)])
        presence, runs = self._presence(posterior, steps.runs), steps.runs
        # In under a turn, an offset or a gain can pass for any part of the waveform.
        settled = (runs.lengths / self.transitions.period / MIN_SETTLED_TURNS).clip(0, 1)
        return replace(
            Track.of(_unwrapped(phasors, posterior.speed, presence, runs), runs),
            gain=presence,
            presence=presence,
            confidence=(confidence * presence).clip(0, 1) * runs.spread(settled),
        )

    def _presence(self, posterior: SmoothedTurns, runs: Runs) -> NDArray[np.float64]:
        """Only its length tells a silent wait between beats from the rhythm's absence."""
        presence = posterior.presence.copy()
        for start, stop in stretches(posterior.moving < 1 / 2, runs).tolist():
            if stop - start > MAX_WAIT_TURNS * self.transitions.period:
                presence[start:stop] = posterior.moving[start:stop]
        return presence


def _unwrapped(
    phasors: NDArray, speed: NDArray, presence: NDArray, runs: Runs
) -> NDArray[np.float64]:
    """About the integral of the mean speed, which counts turns where a phasor is too short to."""
    travelled = speed.cumsum()
    ahead = runs.moving_means(phasors * np.exp(-2j * np.pi * travelled), _UNWRAPPING_STEPS)
    phase = travelled + np.unwrap(np.angle(ahead)) / (2 * np.pi)
    extra = np.zeros(len(phase))
    for start, stop in stretches(presence < 1 / 2, runs).tolist():
        first, after = runs.edges[runs.labels[start] :][:2]
        if phase[min(stop, after - 1)] - phase[max(start - 1, first)] < -MAX_BACKWARD_RETURN:
            extra[start:stop] = 1 / (stop - start)
    return increasing(phase + runs.each(lambda some: some.cumsum(axis=1), extra), runs)
