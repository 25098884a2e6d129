"""The hidden Markov model of a rhythm, and the path of the phase that it gives."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from toral.geometry.circle import wrap
from toral.model.dynamics.turning import N_NODES, NODES, SmoothedPosterior, TurningDynamics
from toral.model.rhythm.causal_filter import CausalFilter
from toral.model.rhythm.emissions import StudentT
from toral.model.rhythm.steps import Steps
from toral.model.rhythm.track import Track, increasing
from toral.model.segment import Segment, block_centres, runs_of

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

    def smooth(self, segments: list[Segment]) -> list[Track]:
        """The posterior mean of the phase at each step, given all the steps."""
        steps = Steps.of_rows(segments, self.stride * self.dynamics.period, self.stride)
        likelihoods = self.emissions.likelihoods(self.causal_filter(steps), steps.weights)
        posterior = self.dynamics.smooth(likelihoods.relative, steps.times)
        phasors = mean_phasors(posterior.nodes, self.node_phases)
        nearest = np.rint(np.angle(mean_phasors(posterior.nodes, NODES)) / (2 * np.pi) * N_NODES)
        near = np.abs(wrap(NODES[:, None] - NODES)) < STRAY_TURNS
        confidence = np.vecdot(posterior.nodes, near.astype("f4")[nearest.astype(np.intp)])
        presence = self._presence(posterior)
        columns = phasors, posterior.speed, presence, confidence * presence
        return [
            Track(
                block_centres(len(phasor), self.stride),
                _unwrapped(phasor, speed, presence),
                variance=np.zeros(len(phasor)),
                gain=presence,
                presence=presence,
                confidence=confidence.clip(0, 1) * self._settled(len(phasor)),
            )
            for phasor, speed, presence, confidence in zip(*map(steps.split, columns), strict=True)
        ]

    def _settled(self, n_steps: int) -> float:
        """In under a turn, an offset or a gain can pass for any part of the waveform."""
        return float(min(n_steps / self.dynamics.period / MIN_SETTLED_TURNS, 1))

    def _presence(self, posterior: SmoothedPosterior) -> NDArray[np.float64]:
        """Only its length tells a silent wait between beats from the rhythm's absence."""
        presence = posterior.presence.copy()
        for start, stop in runs_of(posterior.moving < 1 / 2):
            if stop - start > MAX_WAIT_TURNS * self.dynamics.period:
                presence[start:stop] = posterior.moving[start:stop]
        return presence


def mean_phasors(
    chances: NDArray[np.float32], turns: NDArray[np.float64]
) -> NDArray[np.complex128]:
    table = np.exp(2j * np.pi * turns).astype(np.complex64)[:, None].view(np.float32)
    return (chances @ table).astype(float).view(complex)[:, 0]


def _unwrapped(phasors: NDArray, speed: NDArray, presence: NDArray) -> NDArray[np.float64]:
    """About the integral of the mean speed, which counts turns where a phasor is too short to."""
    travelled = speed.cumsum()
    ahead = uniform_filter1d(phasors * np.exp(-2j * np.pi * travelled), _UNWRAPPING_STEPS)
    phase = travelled + np.unwrap(np.angle(ahead)) / (2 * np.pi)
    extra = np.zeros(len(phase))
    for start, stop in runs_of(presence < 1 / 2):
        if phase[min(stop, len(phase) - 1)] - phase[max(start - 1, 0)] < -MAX_BACKWARD_RETURN:
            extra[start:stop] = 1 / (stop - start)
    return increasing(phase + extra.cumsum())
