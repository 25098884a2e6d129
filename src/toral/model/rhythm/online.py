"""The forward pass of a rhythm's hidden Markov model, a row at a time."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from toral.model.emissions.student_t import DEGREES_OF_FREEDOM, distance_ratios
from toral.model.interface import Posterior, Reliability, circular_sd
from toral.model.misfit import N_SUMS, add_row
from toral.model.observations import Observations
from toral.model.rhythm.causal_filter import filter_row
from toral.model.rhythm.tracker import PhaseTracker
from toral.model.rhythm.waveform import Waveform
from toral.model.transitions.turning import (
    N_NODES,
    filter_step,
    mean_phasor,
    mean_speed,
    new_beliefs,
    new_workspace,
)
from toral.runtime.kernels import kernel

GAIN_TURNS = 4.0  # over which the size of the waveform is averaged
SETTLING_TURNS = 1.0  # until which the baseline and the gain are not yet known

# The running numbers of a tracker, which start with the sums of the check of misfit.
_PHASE, _RESULTANT, _GAIN, _SPEED, _N_ROWS, _N_STEPS, _WEIGHT, _PRODUCT, _POWER = range(
    N_SUMS, _N_RUNNING := N_SUMS + 9
)
_N_RESULTS = _GAIN + 1  # the first of them, which are given out for each row


class OnlineRhythm:
    """Between the model's steps, the phase goes on at its mean speed."""

    def __init__(self, tracker: PhaseTracker, waveform: Waveform, delay: float) -> None:
        width, phasors = waveform.harmonics.shape[1], np.exp(2j * np.pi * tracker.node_phases)
        if phasors.shape != (N_NODES,) or len(tracker.emissions.whitening) != width:
            raise ValueError("the parts of the rhythm do not match")  # the kernel checks no index
        self._misfit, self._width = tracker.misfit, width
        constants = [
            tracker.stride, delay + (tracker.stride - 1) / 2, SETTLING_TURNS * waveform.period,
            1 / (GAIN_TURNS * waveform.period), tracker.weight,
            tracker.transitions.least_log_likelihood, self._misfit.memory,
        ]  # fmt: skip
        self._arguments = (
            tracker.causal_filter.coefficients,
            tracker.causal_filter.new_state(width),
            tracker.emissions.parameters,
            tracker.transitions.parameters,
            (new_beliefs(1)[0], new_workspace(), np.array([phasors.real, phasors.imag], "f4")),
            np.empty((1, N_NODES + 2), "f4"),
            np.array(constants),
            np.ascontiguousarray(waveform.table),
            tracker.nearest_nodes(np.arange(len(waveform.table)) / len(waveform.table)),
            np.zeros((6, width)),
            np.zeros(_N_RUNNING),
        )

    def update(self, rows: Observations) -> Posterior:
        if rows.values.shape != (len(rows.weights), self._width):  # the kernel checks no index
            raise ValueError(f"the rows {rows.values.shape} do not match the rhythm")
        out = np.empty((_N_RESULTS, len(rows.weights)))
        _update(rows.values, rows.weights, out, *self._arguments)
        phase = out[_PHASE]
        return Posterior(phase[:, None], partial(self._assess, out), (phase, out[_GAIN]))

    def _assess(self, out: NDArray[np.float64]) -> Reliability:
        sd = circular_sd(out[_RESULTANT, :, None])
        return Reliability.of(self._misfit.from_sums(sd, out[:N_SUMS].T))


@kernel
def _update(
    values: NDArray, weights: NDArray, out: NDArray, coefficients: tuple, filter_state: tuple,
    emissions: tuple, transitions: tuple, states: tuple, scratch: NDArray, constants: NDArray,
    table: NDArray, nodes: NDArray, rows: NDArray, running: NDArray,
) -> None:  # fmt: skip
    (belief, doubled, phasors), block, signal = states, rows[0], rows[1:2]
    stride, ahead, settling, gain_rate = int(constants[0]), constants[1], constants[2], constants[3]
    for t in range(len(values)):
        for channel in range(len(block)):
            block[channel] += values[t, channel] / stride
        running[_WEIGHT] += weights[t] / stride
        running[_N_ROWS] += 1
        since_step = int(running[_N_ROWS]) % stride
        if since_step == 0:
            weight = running[_WEIGHT]
            filter_row(coefficients, filter_state, block, weight, signal[0])
            _likelihoods(emissions, signal, weight * constants[4], constants[5], scratch)
            filter_step(transitions, belief, scratch[0], int(running[_N_STEPS]), belief, doubled)
            running[_PHASE], running[_RESULTANT] = mean_phasor(belief, phasors)
            running[_SPEED] = mean_speed(transitions, belief) / stride
            node, weight = nodes[_place(running[_PHASE], len(nodes))], weight * running[_RESULTANT]
            _standardize(emissions, signal[0], node, rows[4], rows[5])
            add_row(rows[4], rows[5], float(len(block)), weight, constants[6], rows[2], running)
            running[_N_STEPS] += 1
            running[_WEIGHT] = 0
            block.fill(0)
        phase = running[_PHASE] + (since_step + ahead) * running[_SPEED]
        rate = max(gain_rate, 1 / running[_N_ROWS])
        _regress(table[_place(phase, len(table))], values[t], rate, rows[3], running)
        for result in range(_N_RESULTS):
            out[result, t] = running[result]
        out[_PHASE, t] = phase
        out[_RESULTANT, t] *= min(running[_N_ROWS] / settling, 1) ** 2


@kernel
def _place(turns: float, size: int) -> int:
    return int(turns % 1 * size + 1 / 2) % size


@kernel
def _likelihoods(emissions: tuple, row: NDArray, power: float, least: float, out: NDArray) -> None:
    """As `StudentT` and `likelihoods_of` give them for many rows."""
    distance_ratios(emissions, row, out)
    logs, exponent = out[0], np.float32((DEGREES_OF_FREEDOM + row.shape[1]) / 2)
    for node in range(len(logs)):
        logs[node] = emissions[3][node] - exponent * np.log(logs[node])
    logs[N_NODES] = np.logaddexp(logs[N_NODES], logs[N_NODES + 1]) - np.log(2)
    largest = logs[0]
    for node in range(N_NODES + 1):
        largest = logs[node] if logs[node] > largest else largest
    for node in range(N_NODES + 1):
        logs[node] = np.exp(np.float32(max(power * (logs[node] - largest), least)))


@kernel
def _standardize(
    emissions: tuple, row: NDArray, node: int, residual: NDArray, tuning: NDArray
) -> None:
    """As `StudentT.standardized` does for many rows."""
    whitening, means, scale = (
        emissions[0],
        emissions[1],
        np.sqrt(DEGREES_OF_FREEDOM * emissions[2][node]),
    )
    for channel in range(len(row)):
        tuning[channel] = scale * means[channel, node]
        residual[channel] = -tuning[channel]
        for other in range(len(row)):
            residual[channel] += scale * whitening[channel, other] * row[other]


@kernel
def _regress(
    waveform: NDArray, row: NDArray, rate: float, level: NDArray, running: NDArray
) -> None:
    """The gain, by a running regression of the rows on the waveform and a constant."""
    product = power = 0.0
    for channel in range(len(row)):
        product += (row[channel] - level[channel]) * waveform[channel]
        power += waveform[channel] ** 2
    running[_PRODUCT] += rate * (product - running[_PRODUCT])
    running[_POWER] += rate * (power - running[_POWER])
    running[_GAIN] = max(running[_PRODUCT], 0) / (running[_POWER] + 1e-300)
    for channel in range(len(row)):
        level[channel] += rate * (
            row[channel] - running[_GAIN] * waveform[channel] - level[channel]
        )
