"""The forward pass of a rhythm's hidden Markov model, a row at a time."""

import numpy as np
from numpy.typing import NDArray

from toral.model.dynamics.turning import (
    N_NODES,
    filter_step,
    mean_phasor,
    mean_speed,
    new_beliefs,
    new_workspace,
)
from toral.model.rhythm.causal_filter import filter_row
from toral.model.rhythm.emissions import likelihoods_of_row, new_logs
from toral.model.rhythm.model import Rhythm
from toral.runtime.kernels import kernel

GAIN_TURNS = 4.0  # over which the size of the waveform that is subtracted is averaged
SETTLING_TURNS = 1.0  # until which the baseline and the gain are not yet known

# The running numbers of a tracker.
_N_ROWS, _N_STEPS, _WEIGHT, _PHASE, _SPEED, _RESULTANT, _MATCHED, _POWER = range(8)


class LiveRhythm:
    """Between the model's steps, the phase goes on at its mean speed."""

    def __init__(self, rhythm: Rhythm, lag: float, subtracts: bool) -> None:
        """The rows come `lag` rows late. If it `subtracts`, they are left without the rhythm."""
        hmm, width = rhythm.hmm, rhythm.waveform.harmonics.shape[1]
        phasors = np.exp(2j * np.pi * hmm.node_phases)
        if phasors.shape != (N_NODES,) or len(hmm.emissions.whitening) != width:
            raise ValueError("the parts of the rhythm do not match")  # the kernel checks no index
        table = rhythm.waveform.table if subtracts else np.zeros((0, width))
        ahead, settling = lag + (hmm.stride - 1) / 2, SETTLING_TURNS * rhythm.period
        self._arguments = (
            hmm.causal_filter.coefficients,
            hmm.causal_filter.new_state(width),
            hmm.emissions.parameters,
            hmm.dynamics.transitions,
            (new_beliefs(1)[0], new_workspace(), np.array([phasors.real, phasors.imag], "f4")),
            (np.empty(N_NODES + 1, "f4"), new_logs(), new_logs()),
            np.array([hmm.stride, ahead, settling, 1 / (GAIN_TURNS * rhythm.period)]),
            np.ascontiguousarray(table),
            np.zeros((3, width)),
            np.zeros(8),
        )

    def update(
        self, values: NDArray, weights: NDArray, turns: NDArray, resultants: NDArray
    ) -> None:
        """Write each row's phase, and the mean cosine of its error."""
        _update(values, weights, turns, resultants, *self._arguments)


@kernel
def _update(
    values: NDArray, weights: NDArray, turns: NDArray, resultants: NDArray, coefficients: tuple,
    filter_state: tuple, parameters: tuple, transitions: tuple, states: tuple, scratch: tuple,
    constants: NDArray, table: NDArray, rows: NDArray, running: NDArray,
) -> None:  # fmt: skip
    (belief, doubled, phasors), (relative, ratios, logs) = states, scratch
    stride, ahead, settling, gain_rate = int(constants[0]), constants[1], constants[2], constants[3]
    block, signal, level = rows[0], rows[1], rows[2]
    for t in range(len(values)):
        for channel in range(len(block)):
            block[channel] += values[t, channel] / stride
        running[_WEIGHT] += weights[t] / stride
        running[_N_ROWS] += 1
        since_step = int(running[_N_ROWS]) % stride
        if since_step == 0:
            filter_row(coefficients, filter_state, block, running[_WEIGHT], signal)
            likelihoods_of_row(parameters, signal, running[_WEIGHT], relative, ratios, logs)
            filter_step(transitions, belief, relative, int(running[_N_STEPS]), belief, doubled)
            running[_PHASE], running[_RESULTANT] = mean_phasor(belief, phasors)
            running[_SPEED] = mean_speed(transitions, belief) / stride
            running[_N_STEPS] += 1
            running[_WEIGHT] = 0
            for channel in range(len(block)):
                block[channel] = 0
        turns[t] = running[_PHASE] + (since_step + ahead) * running[_SPEED]
        resultants[t] = running[_RESULTANT] * min(running[_N_ROWS] / settling, 1) ** 2
        if len(table):
            waveform = table[int(turns[t] % 1 * len(table) + 1 / 2) % len(table)]
            _subtract(waveform, max(gain_rate, 1 / running[_N_ROWS]), level, running, values[t])


@kernel
def _subtract(
    waveform: NDArray, rate: float, level: NDArray, running: NDArray, row: NDArray
) -> None:
    """At the gain that a running regression gives."""
    matched = power = 0.0
    for channel in range(len(row)):
        matched += (row[channel] - level[channel]) * waveform[channel]
        power += waveform[channel] ** 2
    running[_MATCHED] += rate * (matched - running[_MATCHED])
    running[_POWER] += rate * (power - running[_POWER])
    gain = max(running[_MATCHED], 0) / (running[_POWER] + 1e-300)
    for channel in range(len(row)):
        row[channel] -= gain * waveform[channel]
        level[channel] += rate * (row[channel] - level[channel])
