"""Fit a grid model to a series, from rough angles: first as a random walk, and then as laps."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.model.crossings import crossings_of
from toral.model.emissions.gaussian import Gaussian
from toral.model.emissions.interface import Emissions, Responsibilities
from toral.model.emissions.scaled_gaussian import ScaledGaussian
from toral.model.fourier import fit_series, fourier_modes, supported_order
from toral.model.grid.model import Calibration, GridModel
from toral.model.hmm import HiddenMarkovModel, fit_em
from toral.model.misfit import MisfitCheck
from toral.model.observations import Observations
from toral.model.parametrisation import parametrisation_variances
from toral.model.runs import excerpts
from toral.model.transitions.interface import near
from toral.model.transitions.turning import FREE_RANGE, N_NODES, Turning
from toral.model.transitions.wandering import Wandering
from toral.runtime.threads import blocks

MAX_ANGLES = 3  # the grid has a node for each combination of them
MIN_COSINE_TO_START = 0.7  # with less, the fit has become another angle than the tested one
START_SPREAD = 0.046  # in turns, of each row about its rough angle: 17°
EARLY_WEIGHT = 0.25  # of a row in the first iterations, so that the steps parametrise the circle
EARLY_SHARE = 5 / 9  # of the iterations, that are those first ones
# The orders of the tuning curves.
FIRST_ORDER = 2  # so low that only one parametrisation fits
SHARP_ORDER = 3  # for counts, and for the mixed terms of several angles
MAX_WALK_ORDER = 8  # in the last iterations; several angles share it
MIN_CHANNELS_FOR_GAIN = 6  # with fewer, the gain and the angle together would fit the noise
MIN_CROSSINGS = 6  # of a third of the circle, for laps to be tried: two turns
LAP_TOLERANCE = 1e-3  # in nats a row, of an iteration's gain
POOLED_TIME_CONSTANTS = 4  # of the smoother's kernel, in a box that averages as much noise away
MISFIT_BOXES = 9  # of those, in the window of the check of misfit
_SIZES = (48, 20, 10)  # nodes for each angle
# With no ring to hold it, a long fit would only follow the ways in which noise is not Gaussian.
_ITERATIONS, _FEW_ITERATIONS, _LAST_ITERATIONS = 36, 4, 2
_ITERATIONS_PER_WEIGHT, _LAP_TRIAL_ITERATIONS, _LAP_ITERATIONS = 3, 3, 12
_N_EXCERPTS = 12
_FITTED_VALUES = 2**22  # rows times nodes
_MIN_FITTED_ROWS, _MAX_MISFIT_VALUES = 12_000, 2**18


@dataclass(frozen=True)
class _Walk:
    """A stage of the fit."""

    rows: Observations
    hmm: HiddenMarkovModel
    nodes: NDArray[np.float32]  # the posterior
    anchors: NDArray[np.float64] | None  # the rough angles, if the fit must stay near them
    pooled_rows: int = 1  # about as many as place each row

    @property
    def turns(self) -> NDArray[np.float64]:
        return self.hmm.transitions.moments(self.nodes)[0]

    @property
    def median_sd(self) -> float:
        return float(np.median(self.hmm.transitions.moments(self.nodes)[1]))

    def modes(self, order: int) -> NDArray[np.int64]:
        k = self.hmm.transitions.nodes.shape[1]
        return fourier_modes(k, supported_order(self.rows.weights.sum(), k, order))

    def sample(self) -> tuple[Observations, NDArray[np.float64]]:
        """Some stretches of the rows, and their angles."""
        most = _MAX_MISFIT_VALUES // self.rows.values.shape[1]
        some = excerpts(self.rows.n_rows, most, _N_EXCERPTS)
        return self.rows.take(some), self.hmm.transitions.moments(self.nodes[some])[0]


def fit_walk(rows: Observations, turns: NDArray, noise: type[Emissions], real: bool) -> GridModel:
    """The rough angles (n, k) are guesses unless they are `real`."""
    k, is_gaussian = turns.shape[1], noise is Gaussian
    most = max(_FITTED_VALUES // _SIZES[k - 1] ** k, _MIN_FITTED_ROWS)
    some = excerpts(rows.n_rows, most, _N_EXCERPTS)
    rows = rows.take(some).with_values(rows.values[some].astype(np.float32))
    if is_gaussian and real and rows.values.shape[1] >= MIN_CHANNELS_FOR_GAIN * k:
        noise = ScaledGaussian
    walk = _start(rows, turns[some], noise, real)
    n_iterations = _ITERATIONS // k**2 if real or not is_gaussian else _FEW_ITERATIONS
    if real and k == 1:
        n_early = round(EARLY_SHARE * n_iterations)
        walk, n_iterations = _iterated(walk, FIRST_ORDER, n_early, True), n_iterations - n_early
        if (laps := _as_laps(walk)) is not None:
            walk, n_iterations = laps, _LAP_ITERATIONS
    is_sharp = k > 1 or (real and noise.takes_counts)
    walk = _iterated(walk, SHARP_ORDER if is_sharp else FIRST_ORDER, n_iterations)
    if real:  # A high order would fit any parametrisation and leave it to drift, so it comes last.
        walk = _iterated(walk, max(MAX_WALK_ORDER // k, SHARP_ORDER), _LAST_ITERATIONS)
    return GridModel(_with_finer_grid(walk), _calibration(walk))


def _start(rows: Observations, turns: NDArray, noise: type[Emissions], real: bool) -> _Walk:
    k = turns.shape[1]
    transitions = Wandering(_SIZES[k - 1], k)
    nodes = near(turns, transitions.nodes, START_SPREAD)
    given = Responsibilities(transitions.nodes, nodes * rows.weights[:, None].astype(np.float32))
    modes = fourier_modes(k, supported_order(rows.weights.sum(), k, FIRST_ORDER))
    emissions = noise.initial(rows.values, given, modes).m_step(rows.values, given)
    walk = _tempered(
        _Walk(rows, HiddenMarkovModel(emissions, transitions), nodes, turns if real else None)
    )
    hmm = fit_em(walk.hmm, rows, n_iterations=1, fixed=["emissions"]).model
    return replace(walk, hmm=hmm)


def _iterated(walk: _Walk, order: int, n_iterations: int, is_early: bool = False) -> _Walk:
    emissions = walk.hmm.emissions.with_modes(walk.modes(order))
    walk = replace(walk, hmm=replace(walk.hmm, emissions=emissions))
    # A walk's parametrisation still moves when its likelihood hardly does.
    has_laps = isinstance(walk.hmm.transitions, Turning)
    tolerance = LAP_TOLERANCE * walk.rows.n_rows if has_laps else -np.inf
    for stage in blocks(n_iterations, _ITERATIONS_PER_WEIGHT):
        hmm = (walk := _tempered(walk)).hmm
        # Under sharp tuning the parametrisation settles sooner while rows count for less.
        if is_early and (hmm.emissions.takes_counts or isinstance(hmm.emissions, ScaledGaussian)):
            hmm = replace(hmm, weight=min(hmm.weight, EARLY_WEIGHT))
        hmm, smoothed, converged = fit_em(
            hmm, walk.rows, n_iterations=stage.stop - stage.start, tolerance=tolerance
        )
        walk = replace(walk, hmm=hmm, nodes=smoothed.nodes)
        if converged:
            break
        # With too few angles for the shape, the fit would wind ever further through it.
        if walk.anchors is not None:
            moves = np.exp(2j * np.pi * (walk.turns - walk.anchors))
            if np.abs(moves.mean(axis=0)).min() < MIN_COSINE_TO_START:
                break
    return walk


def _tempered(walk: _Walk) -> _Walk:
    """With the weight at which the channels disagree about the angle as much as expected."""
    if isinstance(transitions := walk.hmm.transitions, Wandering):
        time_constant = 2 * (walk.median_sd / (2 * np.pi * transitions.step)) ** 2
        walk = replace(walk, pooled_rows=max(round(POOLED_TIME_CONSTANTS * time_constant), 1))
    ratio = sandwich_ratio(walk.hmm.emissions, *walk.sample(), walk.pooled_rows)
    return replace(walk, hmm=replace(walk.hmm, weight=1 / max(ratio, 1)))


def sandwich_ratio(emissions: Emissions, rows: Observations, turns: NDArray, pooled: int) -> float:
    """The variance of the channels' scores ∂ log p / ∂θ, over their Fisher information.

    It is 1 if the model is right (White 1982). Scores are summed over the `pooled` rows, so it also
    counts noise that lasts, and spikes that come in bursts.
    """
    residuals, _, variances = emissions.standardized(rows.values, turns)
    slopes, starts = emissions.slopes(rows.values, turns), np.arange(0, rows.n_rows, pooled)
    weighted = rows.weights[:, None] * slopes
    scores = np.add.reduceat(weighted * residuals, starts, axis=1)
    information = np.add.reduceat(weighted * variances * slopes, starts, axis=1)
    totals, seen = information.sum(axis=2), np.vdot(scores, scores)
    # The angle is where the scores sum to about 0, which takes a degree of freedom from them.
    spent = np.vecdot(information, information) / (totals + 1e-300) * (residuals.shape[1] > 1)
    return float(seen / ((totals - spent).sum() + 1e-12 * seen + 1e-300))


def _as_laps(walk: _Walk) -> _Walk | None:
    """With the transitions of turning, and an angle that increases, if that is likelier."""
    rows, hmm = walk.rows, walk.hmm
    crossings = crossings_of(walk.turns[:, 0], rows.runs.labels)
    if len(crossings.directions) < MIN_CROSSINGS or not crossings.go_one_way:
        return None
    assert isinstance(hmm.transitions, Wandering)
    rival, direction = replace(hmm.transitions, size=N_NODES), np.sign(crossings.directions.sum())
    emissions = hmm.emissions if direction > 0 else hmm.emissions.reflected()
    turning = Turning.before_fitting(crossings.usual_period, FREE_RANGE, may_halt=True)
    laps = HiddenMarkovModel(emissions, turning, hmm.weight)
    laps, smoothed, _ = fit_em(laps, rows, n_iterations=_LAP_TRIAL_ITERATIONS, fixed=["emissions"])
    evidence = laps.likelihoods(rows)[0], rows.runs
    if laps.transitions.log_likelihood(*evidence) < rival.log_likelihood(*evidence):
        return None
    anchors = None if walk.anchors is None else direction * walk.anchors
    return replace(walk, hmm=laps, nodes=smoothed.nodes, anchors=anchors)


def _calibration(walk: _Walk) -> Calibration:
    emissions, nodes, (rows, turns) = walk.hmm.emissions, walk.hmm.transitions.nodes, walk.sample()
    curve = emissions.series
    if emissions.takes_counts:  # Lengths are those among their roots, whose noise is about even.
        curve = fit_series(np.sqrt(emissions.mean(nodes)), nodes, curve.modes)
    standardized = emissions.standardized(rows.values, turns), rows.weights
    misfit = MisfitCheck.fitted(MISFIT_BOXES * walk.pooled_rows, [standardized])
    return Calibration(misfit, floors=parametrisation_variances(curve, walk.turns))


def _with_finer_grid(walk: _Walk) -> HiddenMarkovModel:
    """If the rows tell the angles more closely than the nodes can."""
    transitions = walk.hmm.transitions
    if (
        not isinstance(transitions, Wandering)
        or walk.median_sd > 2 * np.pi * transitions.resolution
    ):
        return walk.hmm
    size = int(transitions.size * 4 ** (1 / transitions.rank))
    return replace(walk.hmm, transitions=replace(transitions, size=size))
