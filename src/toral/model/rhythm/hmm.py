"""The hidden Markov model of a rhythm, and the path of the phase that it gives."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import wrap
from toral.model.dynamics.turning import N_NODES, NODES, SmoothedPosterior, TurningDynamics
from toral.model.rhythm.causal_filter import CausalFilter
from toral.model.rhythm.emissions import StudentT
from toral.model.rhythm.track import Track, increasing
from toral.model.runs import Runs, stretches
from toral.model.segments import Segments

STRAY_TURNS = 1 / 6  # from the path: farther than this, refining it would not find the phase
MAX_BACKWARD_RETURN = 0.1  # in turns: a rhythm that returns farther back has gone round instead
MAX_WAIT_TURNS = 4.0  # for the next beat: in a longer halt, the rhythm is absent
MIN_SETTLED_TURNS = 0.8  # in a segment, so that a trial of about one turn is trusted
_UNWRAPPING_STEPS = 3


@dataclass(frozen=True)
class RhythmHMM:
    stride: int  # rows in a step
    causal_filter: CausalFilter
    emissions: StudentT
    dynamics: TurningDynamics
    node_phases: NDArray[np.float64]  # increasing, in turns: the waveform's phase at each node
    converged: bool = True  # whether its EM did

    def smooth(self, segments: Segments) -> Track:
        """The posterior mean of the phase at each step, given all the steps."""
        steps = segments.coarser(self.stride)
        likelihoods = self.emissions.likelihoods(self.causal_filter(steps), steps.weights)
        posterior = self.dynamics.smooth(likelihoods.relative, steps.runs.positions)
        phasors = mean_phasors(posterior.nodes, self.node_phases)
        nearest = np.rint(np.angle(mean_phasors(posterior.nodes, NODES)) / (2 * np.pi) * N_NODES)
        near = np.abs(wrap(NODES[:, None] - NODES)) < STRAY_TURNS
        confidence = np.vecdot(posterior.nodes, near.astype("f4")[nearest.astype(np.intp)])
        presence, runs = self._presence(posterior, steps.runs), steps.runs
        # In under a turn, an offset or a gain can pass for any part of the waveform.
        settled = (runs.lengths / self.dynamics.period / MIN_SETTLED_TURNS).clip(0, 1)
        return replace(
            Track.of(_unwrapped(phasors, posterior.speed, presence, runs), runs),
            gain=presence,
            presence=presence,
            confidence=(confidence * presence).clip(0, 1) * runs.spread(settled),
        )

    def _presence(self, posterior: SmoothedPosterior, runs: Runs) -> NDArray[np.float64]:
        """Only its length tells a silent wait between beats from the rhythm's absence."""
        presence = posterior.presence.copy()
        for start, stop in stretches(posterior.moving < 1 / 2, runs).tolist():
            if stop - start > MAX_WAIT_TURNS * self.dynamics.period:
                presence[start:stop] = posterior.moving[start:stop]
        return presence


def mean_phasors(
    chances: NDArray[np.float32], turns: NDArray[np.float64]
) -> NDArray[np.complex128]:
    table = np.exp(2j * np.pi * turns).astype(np.complex64)[:, None].view(np.float32)
    return (chances @ table).astype(float).view(complex)[:, 0]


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
