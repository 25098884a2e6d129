"""An angle that turns: the hidden state is the angle and its speed.

This is the bar-pointer model of Whiteley, Cemgil and Godsill (2006). The speed drifts to its
neighbours on a grid. At a rate that depends on the angle it is redrawn, as when a heart waits
between beats, and it may be drawn as a halt. In one more state the rhythm is absent.

The angle moves by whole nodes, with each speed's remainder carried over as in Bresenham's lines,
so the grid adds no diffusion. A constant frequency is the limit in which the speed never changes.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from toral.model.runs import Runs
from toral.model.transitions.interface import Smoothed, Transitions
from toral.runtime.kernels import kernel
from toral.runtime.lanes import N_LANES, Lanes, filled, load, store, total

N_NODES = N_LANES
NODES = np.arange(N_NODES) / N_NODES  # in turns
# How far the speed may stray from the usual one, either way.
STEADY_RANGE = 1.3  # so that a faint rhythm is not lost to a harmonic, or to a louder one
FREE_RANGE = 3.5  # so that a threefold change is inside
_N_MOVING = 25  # speeds, which in the free range are 11% apart
_HALTED, _ABSENT, _N_SPEEDS = _N_MOVING, _N_MOVING + 1, _N_MOVING + 2  # rows of the state

# Rates, in a turn's time.
VANISHING_RATE = 1e-5  # so that it takes clear evidence to call a rhythm absent
RETURNING_RATE = 0.5
SLIP_RATE = 1e-6  # of a jump to any angle, so that a lost track recovers
FIRST_DRIFT_RATE, FIRST_REDRAW_RATE = 2.0, 1.0  # generous, since EM lowers a rate sooner
RESUMING_PROBABILITY = 0.5  # that a rhythm returns at the angle at which it vanished
INITIAL_ABSENCE = 0.01  # the probability that a segment starts without it

# The priors of the M step.
SPEED_SPREAD = 0.15  # of the log of a redrawn speed, which has the tails of Student's t
HALT_PROBABILITY = 0.015  # that a redrawn speed is 0
PRIOR_REDRAWS = 3.0  # the weight of that law, against the speeds that were drawn
PRIOR_REDRAWS_AT_NODE = 1.0  # the weight of the mean rate, against that seen at a node
MIN_CHANGES = 0.01  # added to a count of changes, so that no rate becomes 0
RATE_BANDWIDTH = 1.5  # in nodes, over which redraws are averaged
ABSENT_LIKELIHOOD = 1e-6  # of a row, over that at its likeliest node, unless the emissions give it
_LEAST_LOG_LIKELIHOOD = -20.0  # so that products stay within single precision
_NEVER = 1e-12  # a state that could not be reached at all would overflow the backward pass
_MAX_PROBABILITY = 0.5  # of each kind of change, in one step
_CHECKPOINT_STEPS = 128  # so that the beliefs between two checkpoints stay in the cache


class TransitionCounts(NamedTuple):
    """Expected under the smoothed."""

    redraws_at_node: NDArray[np.float64]
    redraws_to_speed: NDArray[np.float64]
    drifts: float


@dataclass(frozen=True, eq=False)
class SmoothedTurns(Smoothed):
    speed: NDArray[np.float64]  # (n,): the mean, in turns a step
    moving: NDArray[np.float64]  # (n,): the probability that it is present and has not halted
    counts: TransitionCounts


@dataclass
class Belief:
    states: NDArray[np.float32]
    time: int = 0


def _relative_speeds(speed_range: float) -> NDArray[np.float64]:
    """For each row of the state."""
    return np.r_[np.geomspace(1 / speed_range, speed_range, _N_MOVING), 0, 0]


def _prior_speed_probabilities(speed_range: float, may_halt: bool) -> NDArray[np.float64]:
    deviations = np.log(_relative_speeds(speed_range)[:_N_MOVING]) / SPEED_SPREAD
    density, halt = (1 + deviations**2 / 3) ** -2.0, HALT_PROBABILITY if may_halt else _NEVER
    return np.r_[(1 - halt) * density / density.sum(), halt]


@dataclass(frozen=True)
class Turning(Transitions):
    """Its likelihoods may have a last column more than the nodes, for the rhythm's absence."""

    period: float  # in steps, at the usual speed
    speed_range: float
    may_halt: bool
    drift_rate: float  # of moves to a neighbouring speed, in a turn's time
    redraw_rates: NDArray[np.float64]  # likewise, at each node
    speed_probabilities: NDArray[np.float64]  # of a redrawn speed; the last is that of a halt

    @classmethod
    def before_fitting(
        cls, period: float, speed_range: float, may_halt: bool, rate_share: float = 1.0
    ) -> "Turning":
        drift_rate, redraw_rate = rate_share * FIRST_DRIFT_RATE, rate_share * FIRST_REDRAW_RATE
        probabilities = _prior_speed_probabilities(speed_range, may_halt)
        return cls(
            period, speed_range, may_halt, drift_rate, np.full(N_NODES, redraw_rate), probabilities
        )

    @property
    def nodes(self) -> NDArray[np.float64]:
        return NODES[:, None]

    @property
    def resolution(self) -> float:
        """Half a step, and at least one node."""
        return max(1 / self.period / 2, 1 / N_NODES)

    @property
    def rounding_variance(self) -> float:
        """The angle is rounded to its node, and so is the way that it has come."""
        return 2 / 12 / N_NODES**2

    @property
    def least_log_likelihood(self) -> float:
        return _LEAST_LOG_LIKELIHOOD

    @cached_property
    def parameters(self) -> tuple:
        """The probabilities in one step, as the kernels take them."""
        if self.redraw_rates.shape + self.speed_probabilities.shape != (N_NODES, _ABSENT):
            raise ValueError("the rates do not match the states")  # the kernels check no index
        drift = min(self.drift_rate / self.period, _MAX_PROBABILITY) / 2
        return (
            _relative_speeds(self.speed_range) * N_NODES / self.period,
            np.r_[0, np.full(_N_MOVING - 1, drift), 0, 0].astype("f4"),  # to the speed below
            np.minimum(self.redraw_rates / self.period, _MAX_PROBABILITY).astype("f4"),
            self.speed_probabilities.astype("f4"),
            np.array([VANISHING_RATE, RETURNING_RATE, SLIP_RATE]) / self.period,
            np.array([RESUMING_PROBABILITY, INITIAL_ABSENCE]),
        )

    def log_likelihood(self, likelihoods: NDArray[np.float32], runs: Runs) -> float:
        return self._checkpoints(_with_absence(likelihoods), runs.positions)[0]

    def smooth(self, likelihoods: NDArray[np.float32], runs: Runs) -> SmoothedTurns:
        """Beliefs are recomputed from checkpoints, and not stored."""
        likelihoods, times = _with_absence(likelihoods), runs.positions
        log_likelihood, checkpoints = self._checkpoints(likelihoods, times)
        nodes, speeds = (np.empty((len(times), n), "f4") for n in (N_NODES, _N_SPEEDS))
        at_node, to_speed, drifts = np.zeros(N_NODES, "f4"), np.zeros(_ABSENT), np.zeros(1)
        _smooth(
            self.parameters, likelihoods, times, checkpoints, new_beliefs(_CHECKPOINT_STEPS + 2),
            new_workspace(), nodes, speeds, (at_node, to_speed, drifts),
        )  # fmt: skip
        presence = (1 - speeds[:, _ABSENT].astype(float)).clip(0)
        return SmoothedTurns(
            nodes,
            presence,
            log_likelihood,
            speed=speeds @ _relative_speeds(self.speed_range) / self.period,
            moving=(presence - speeds[:, _HALTED]).clip(0),
            counts=TransitionCounts(at_node.astype(float), to_speed, float(drifts[0])),
        )

    def initial_belief(self) -> Belief:
        return Belief(new_beliefs(1)[0])

    def filter(self, likelihoods: NDArray[np.float32], belief: Belief) -> NDArray[np.float32]:
        nodes = np.empty((len(likelihoods), N_NODES), np.float32)
        likelihoods = _with_absence(likelihoods)
        _filter_nodes(
            self.parameters, likelihoods, belief.time, belief.states, new_workspace(), nodes
        )
        belief.time += len(nodes)
        return nodes

    def m_step(self, smoothed: SmoothedTurns) -> "Turning":
        at_node, to_speed, drifts = smoothed.counts
        visits = (smoothed.presence.astype("f4") @ smoothed.nodes + 1e-6) / self.period
        mean_rate = (at_node.sum() + MIN_CHANGES) / visits.sum()
        redraws, exposure = gaussian_filter1d([at_node, visits], RATE_BANDWIDTH, mode="wrap")
        exposure += PRIOR_REDRAWS_AT_NODE / mean_rate
        drawn = to_speed + PRIOR_REDRAWS * _prior_speed_probabilities(
            self.speed_range, self.may_halt
        )
        drawn[_HALTED] = drawn[_HALTED] if self.may_halt else _NEVER
        return replace(
            self,
            drift_rate=float((drifts + MIN_CHANGES) / visits.sum()),
            redraw_rates=(redraws + PRIOR_REDRAWS_AT_NODE) / exposure,
            speed_probabilities=drawn / drawn.sum(),
        )

    def _checkpoints(self, likelihoods: NDArray, times: NDArray) -> tuple[float, NDArray]:
        if likelihoods.shape != (len(times), N_NODES + 1):  # the kernels check no index
            raise ValueError(f"the likelihoods {likelihoods.shape} do not match the states")
        checkpoints = new_beliefs(len(times) // _CHECKPOINT_STEPS + 2)
        found = _filter(self.parameters, likelihoods, times, checkpoints, new_workspace())
        return found, checkpoints


def _with_absence(likelihoods: NDArray[np.float32]) -> NDArray[np.float32]:
    if likelihoods.shape[1] == N_NODES + 1:
        return likelihoods
    extended = np.empty((len(likelihoods), N_NODES + 1), np.float32)
    extended[:, :-1], extended[:, -1] = likelihoods, ABSENT_LIKELIHOOD
    return extended


def new_beliefs(count: int) -> NDArray[np.float32]:
    """Each has a row of nodes for each speed, and a last row of their sums over those present."""
    beliefs = np.empty((count, _N_SPEEDS + 1, N_NODES), np.float32)
    beliefs[[0, -1]] = 1
    return beliefs


def new_workspace() -> NDArray[np.float32]:
    """Rows that are written twice over, so that a shift round the circle is a slice."""
    return np.empty((_N_SPEEDS, 2 * N_NODES), np.float32)


@kernel
def filter_step(
    transitions: tuple, before: NDArray, likelihood: NDArray, time: int, after: NDArray,
    doubled: NDArray,
) -> float:  # fmt: skip
    """Predict and update. `after` is not normalised, and the result is its sum."""
    speeds, drift, redraw, speed_probabilities, rates, probabilities = transitions
    vanishing, returning, slip, resuming = rates[0], rates[1], rates[2], probabilities[0]
    present, absent = load(before[_N_SPEEDS]), load(before[_ABSENT])
    scale = 1 / total(present + absent)
    present, absent = present * scale, absent * scale
    if time == 0:
        kept, redrawn = filled(0), filled((1 - probabilities[1]) / N_NODES)
        absent = filled(probabilities[1] / N_NODES)
    else:
        anywhere = (1 - resuming) * returning * total(absent) + slip * total(present)
        kept = (1 - vanishing - slip - load(redraw)) * scale
        redrawn = load(redraw) * present + resuming * returning * absent + anywhere / N_NODES
        absent = (1 - returning) * absent + vanishing * present
    for speed in range(_ABSENT):
        moved = kept * _drifted(before, drift, speed) + speed_probabilities[speed] * redrawn
        store(doubled[speed], moved)
        store(doubled[speed, N_NODES:], moved)
    present, absent = filled(0), absent * likelihood[N_NODES]
    for speed in range(_ABSENT):
        belief = load(doubled[speed, N_NODES - _shift(speeds[speed], time) :]) * load(likelihood)
        store(after[speed], belief)
        present += belief
    store(after[_ABSENT], absent)
    store(after[_N_SPEEDS], present)
    return float(total(present + absent))


@kernel
def mean_phasor(belief: NDArray, phasors: NDArray) -> tuple[float, float]:
    """Its angle in turns, and its length where the rhythm is present. `phasors` are cos and sin."""
    present, absent = load(belief[_N_SPEEDS]), load(belief[_ABSENT])
    cosine, sine = (present + absent) * load(phasors[0]), (present + absent) * load(phasors[1])
    length = np.hypot(total(present * load(phasors[0])), total(present * load(phasors[1])))
    return np.arctan2(total(sine), total(cosine)) / (2 * np.pi), length / total(present + absent)


@kernel
def mean_speed(transitions: tuple, belief: NDArray) -> float:
    """In turns a step, of a belief that need not be normalised."""
    nodes_a_step = filled(0)
    for speed in range(_N_MOVING):
        nodes_a_step += transitions[0][speed] * load(belief[speed])
    return (
        float(total(nodes_a_step) / total(load(belief[_N_SPEEDS]) + load(belief[_ABSENT])))
        / N_NODES
    )


@kernel
def _shift(speed: float, time: int) -> int:
    """The whole nodes that the angle moves in the step that ends at this time."""
    return (int((time + 1) * speed + 1 / 2) - int(time * speed + 1 / 2)) % N_NODES


@kernel
def _drifted(rows: NDArray, drift: NDArray, speed: int) -> Lanes:
    down, up = drift[speed], drift[speed + 1]
    below, above = load(rows[max(speed - 1, 0)]), load(rows[speed + 1])
    return (1 - down - up) * load(rows[speed]) + down * below + up * above


@kernel
def _filter(
    transitions: tuple, likelihoods: NDArray, times: NDArray, checkpoints: NDArray, doubled: NDArray
) -> float:
    """The log-likelihood. Checkpoint i becomes the belief before step i × `_CHECKPOINT_STEPS`."""
    log_likelihood, before = 0.0, checkpoints[0]
    for t in range(len(times)):
        after = checkpoints[t // _CHECKPOINT_STEPS + 1]
        log_likelihood += np.log(
            filter_step(transitions, before, likelihoods[t], times[t], after, doubled)
        )
        before = after
    return log_likelihood


@kernel
def _filter_nodes(
    transitions: tuple, likelihoods: NDArray, start: int, belief: NDArray, doubled: NDArray,
    out: NDArray,
) -> None:  # fmt: skip
    for t in range(len(out)):
        scale = 1 / filter_step(transitions, belief, likelihoods[t], start + t, belief, doubled)
        store(out[t], (load(belief[_ABSENT]) + load(belief[_N_SPEEDS])) * scale)


@kernel
def _smooth(
    transitions: tuple, likelihoods: NDArray, times: NDArray, checkpoints: NDArray,
    beliefs: NDArray, doubled: NDArray, nodes: NDArray, speeds: NDArray, counts: tuple,
) -> None:  # fmt: skip
    future, weighed = beliefs[-1], beliefs[-2]
    for block in range((len(times) - 1) // _CHECKPOINT_STEPS, -1, -1):
        start, before = block * _CHECKPOINT_STEPS, checkpoints[block]
        stop = min(start + _CHECKPOINT_STEPS, len(times))
        for t in range(start, stop):
            filter_step(transitions, before, likelihoods[t], times[t], beliefs[t - start], doubled)
            before = beliefs[t - start]
        for t in range(stop - 1, start - 1, -1):
            belief = beliefs[t - start]
            if t + 1 < len(times) and times[t + 1]:
                _weigh_future(
                    transitions, future, likelihoods[t + 1], times[t + 1], weighed, doubled
                )
                _backward_step(transitions, weighed, belief, future, counts)
            else:
                for speed in range(_N_SPEEDS):
                    store(future[speed], 1)
            _marginals(belief, future, nodes[t], speeds[t])


@kernel
def _weigh_future(
    transitions: tuple, future: NDArray, likelihood: NDArray, time: int, weighed: NDArray,
    doubled: NDArray,
) -> None:  # fmt: skip
    """The probability of the next step and all later ones, from each state just before it moves."""
    speeds, speed_probabilities, if_redrawn = transitions[0], transitions[3], filled(0)
    for speed in range(_ABSENT):
        product = load(future[speed]) * load(likelihood)
        store(doubled[speed], product)
        store(doubled[speed, N_NODES:], product)
    for speed in range(_ABSENT):
        moved = load(doubled[speed, _shift(speeds[speed], time) :])
        store(weighed[speed], moved)
        if_redrawn += speed_probabilities[speed] * moved
    store(weighed[_ABSENT], load(future[_ABSENT]) * likelihood[N_NODES])
    store(weighed[_N_SPEEDS], if_redrawn)


@kernel
def _backward_step(
    transitions: tuple, weighed: NDArray, belief: NDArray, future: NDArray, counts: tuple
) -> None:
    """The transpose of `filter_step`'s prediction. It adds this step's changes to the counts."""
    _, drift, redraw, speed_probabilities, rates, probabilities = transitions
    vanishing, returning, slip, resuming = rates[0], rates[1], rates[2], probabilities[0]
    if_redrawn, if_absent = load(weighed[_N_SPEEDS]), load(weighed[_ABSENT])
    scale = N_NODES / total(if_redrawn + if_absent)
    if_redrawn, if_absent = if_redrawn * scale, if_absent * scale
    if_anywhere = total(if_redrawn) / N_NODES
    kept = (1 - vanishing - slip - load(redraw)) * scale
    changed = load(redraw) * if_redrawn + vanishing * if_absent + slip * if_anywhere
    if_returning = resuming * if_redrawn + (1 - resuming) * if_anywhere
    store(future[_ABSENT], (1 - returning) * if_absent + returning * if_returning)
    joint, drifting = load(future[_ABSENT]) * load(belief[_ABSENT]), filled(0)
    for speed in range(_ABSENT):
        drifted, now = _drifted(weighed, drift, speed), load(belief[speed])
        store(future[speed], kept * drifted + changed)
        joint += now * load(future[speed])
        drifting += now * (drifted - (1 - drift[speed] - drift[speed + 1]) * load(weighed[speed]))
    at_node, to_speed, drifts = counts
    redrawing = load(redraw) * load(belief[_N_SPEEDS]) * (1 / total(joint))
    store(at_node, load(at_node) + redrawing * if_redrawn)
    drifts[0] += max(total(kept * drifting) / total(joint), 0)
    for speed in range(_ABSENT):
        to_speed[speed] += (
            speed_probabilities[speed] * scale * total(redrawing * load(weighed[speed]))
        )


@kernel
def _marginals(belief: NDArray, future: NDArray, nodes: NDArray, speeds: NDArray) -> None:
    by_node = filled(0)
    for speed in range(_N_SPEEDS):
        joint = load(belief[speed]) * load(future[speed])
        speeds[speed] = total(joint)
        by_node += joint
    scale = 1 / total(by_node)
    store(nodes, by_node * scale)
    for speed in range(_N_SPEEDS):
        speeds[speed] *= scale
