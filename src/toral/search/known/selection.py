"""Choose a decoder's settings one at a time by cross-validation, and calibrate it."""

from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import wrap
from toral.model.baseline import without_dominant_baseline
from toral.model.groups import group_means
from toral.model.known.decoder import Calibration, Decoder, Gap, Inference
from toral.model.known.encoding import Encoding, Regularisation, gaussian_encoding, poisson_encoding
from toral.model.known.series import filled
from toral.model.walk.em import POOLED_TIME_CONSTANTS
from toral.model.walk.misfit import misfit_of
from toral.runtime.threads import parallel_map
from toral.search.known.inference import Decoded, InferenceSearch, direction_of
from toral.search.known.labelled import LabelledRows
from toral.search.wandering import N_BASELINE_INTERVALS

MIN_IMPROVEMENT = 0.005  # of the error, for a setting to be changed
MIN_UNLABELLED_SHARE = 0.25  # of the labelled rows' number, for the others to be tried
N_SELF_TRAINING_ROUNDS = 2
COVERAGE, COVERING_DEVIATIONS = 0.9, 1.645
USUAL_MISFIT_RATIO = 2.0  # to that of the fitted rows, which the held-out errors already allow for
MAX_POOLED_ROWS = 64  # over which misfit is judged
_ORDERS = (1, 2, 4, 8, 16)
_CHANCES = (0.0, 1.0, 3.0, 10.0)
_DIAGONAL_SHARES = (1.0, 0.5, 0.15, 0.02)
_VARIANCE_FLOORS = (0.0, 1.0)

POISSON, ROOTS, LINEAR = "poisson", "roots", "linear"


@dataclass(frozen=True)
class Setting:
    scale: str  # on which the noise is modelled
    # Of the baseline of a series; infinite for an offset of each group or segment; or None.
    knot_rows: float | None = None
    order: int = 4
    chance: float = 1.0
    diagonal_share: float = 1 / 2
    variance_floor: float = 0.0
    self_trains: bool = False  # on unlabelled rows too, at the angles that it gives them


class Selection(NamedTuple):
    decoder: Decoder
    setting: Setting
    errors: NDArray[np.float64]  # of each angle on held-out rows: the mean, in radians


class DecoderSearch:
    def __init__(self, data: LabelledRows, seed: int) -> None:
        self._direction = direction_of(data) or 1
        guesses = None if data.guesses is None else self._direction * data.guesses
        self._data = data = replace(data, turns=self._direction * data.turns, guesses=guesses)
        self._folds, self._inference = data.folds(seed), InferenceSearch(data)
        self._starts = data.starts
        self._features = cache(partial(features_of, data))
        self._present = np.ones(data.rows.shape[1], bool)

    def run(self, scales: list[str], baselines: list[float | None]) -> Selection:
        n_labelled, setting = len(self._data.labelled), Setting(scales[0], baselines[0])
        has_unlabelled = len(self._data.rows) > (1 + MIN_UNLABELLED_SHARE) * n_labelled
        choices: list[tuple[str, Any]] = [
            ("scale", scales), ("knot_rows", baselines), ("order", _ORDERS), ("chance", _CHANCES),
            ("diagonal_share", _DIAGONAL_SHARES), ("variance_floor", _VARIANCE_FLOORS),
            ("self_trains", [has_unlabelled]),
        ]  # fmt: skip
        logs = self._held_out(setting, None)
        tried = {setting: (best := self._inference.best(logs, None, thorough=True))}
        for name, values in choices:
            if setting.scale == POISSON and name in ("chance", "diagonal_share", "variance_floor"):
                continue
            for trial in [replace(setting, **{name: value}) for value in values]:
                if trial not in tried:
                    own = self._held_out(trial, best.inference)
                    tried[trial] = self._inference.best(own, best.inference, name == "scale")
                    if tried[trial].error < (1 - MIN_IMPROVEMENT) * best.error:
                        setting, best, logs = trial, tried[trial], own
        best = self._inference.best(logs, best.inference, thorough=True)
        errors = self._without_optimism([*tried.values(), best])
        encoding = self._fitted(setting, best.inference, np.ones(len(self._folds), bool))
        calibration = self._calibration(setting, encoding, best, errors)
        decoder = Decoder(encoding, best.inference, calibration, self._direction)
        return Selection(decoder, setting, errors.mean(axis=0))

    def _held_out(self, setting: Setting, inference: Inference | None) -> NDArray[np.float32]:
        """The log-likelihoods of each row at each node, under a fit to the other folds."""
        values, weights = self._features(setting.scale, setting.knot_rows)
        logs = np.empty((len(values), len(self._inference.nodes)), np.float32)

        def fill(fold: int) -> None:
            held = self._folds == fold
            emissions = self._fitted(setting, inference, ~held).emissions(self._present)
            at_nodes = emissions.series(self._inference.nodes)
            own = emissions.noise.log_likelihoods(emissions.reduced(values[held]), at_nodes)
            logs[held] = own * weights[held, None]

        parallel_map(fill, np.unique(self._folds).tolist())
        return logs

    def _fitted(self, setting: Setting, inference: Inference | None, seen: NDArray) -> Encoding:
        values, weights = self._features(setting.scale, setting.knot_rows)
        data = self._data.with_guesses
        known, labelled = data.turns, data.labelled[seen[data.labelled]]
        encoding = fit_encoding(setting, values[labelled], known[labelled], weights[labelled])
        for _ in range(N_SELF_TRAINING_ROUNDS if setting.self_trains else 0):
            assert inference is not None
            emissions = encoding.emissions(self._present)
            turns, deviations = inference.walk(emissions).place(
                emissions.reduced(values), weights, self._starts
            )
            trust = np.exp(-np.square(deviations).sum(axis=1))
            turns[labelled], trust[labelled] = known[labelled], 1
            encoding = fit_encoding(setting, values[seen], turns[seen], (trust * weights)[seen])
        return encoding

    def _without_optimism(self, tried: list[Decoded]) -> NDArray[np.float64]:
        """Each fold's errors under the setting that the other folds prefer."""
        folds, errors = self._folds[self._data.labelled], np.empty(tried[0].errors.shape)
        for fold in np.unique(folds):
            held = folds == fold
            errors[held] = min(tried, key=lambda found: found.errors[~held].sum()).errors[held]
        return errors

    def _calibration(
        self, setting: Setting, encoding: Encoding, best: Decoded, errors: NDArray[np.float64]
    ) -> Calibration:
        """Split conformal, on errors over deviations that are drawn towards their median."""
        floors, n = np.median(best.deviations, axis=0) + 1e-12, len(errors)
        level = min(COVERAGE * (n + 1) / n, 1)
        ratios = np.quantile(errors / np.hypot(best.deviations, floors), level, axis=0)
        gaps = tuple(map(Gap.of, self._data.turns[self._data.labelled].T))
        calibration = Calibration(ratios / COVERING_DEVIATIONS, floors, gaps)
        if self._data.segment_starts is None:
            return calibration
        values, weights = self._features(setting.scale, setting.knot_rows)
        emissions, rows = encoding.emissions(self._present), self._data.labelled
        walk, reduced = best.inference.walk(emissions), emissions.reduced(values)
        turns = walk.place(reduced, weights, self._starts)[0]
        steps = 2 * np.pi * np.abs(wrap(np.diff(turns, axis=0))).mean() + 1e-12
        pooled = int(np.clip(POOLED_TIME_CONSTANTS * floors.mean() / steps, 1, MAX_POOLED_ROWS))
        misfit = misfit_of(
            replace(walk, pooled_rows=pooled), reduced[rows], weights[rows], turns[rows]
        )
        usual = USUAL_MISFIT_RATIO * max(misfit.dispersion, 1)
        return replace(calibration, pooled_rows=pooled, usual_dispersion=usual)


def fit_encoding(setting: Setting, values: NDArray, turns: NDArray, weights: NDArray) -> Encoding:
    weights = weights + 1e-9
    if setting.scale == POISSON:
        return poisson_encoding(values, turns, weights, setting.order)
    rule = Regularisation(
        setting.order, setting.chance, setting.diagonal_share, setting.variance_floor
    )
    return gaussian_encoding(values, turns, weights, rule)


def scaled(data: LabelledRows, scale: str) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The rows on that scale, and each feature's mean."""
    values = np.sqrt(data.rows) if scale == ROOTS else data.rows
    return values, np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0).clip(1)


def features_of(
    data: LabelledRows, scale: str, knot_rows: float | None
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Without gaps and any baseline, which owes the labels nothing; and each row's weight."""
    values, mean = scaled(data, scale)
    values, weights = filled(values, mean)
    if knot_rows is not None and data.segment_starts is not None:
        values = without_dominant_baseline(values, mean, data.starts, knot_rows, scale == POISSON)
    elif knot_rows is not None and data.groups is not None:
        values = values - group_means(values, data.groups)[data.groups] + mean
    return values, weights


def baselines_for(data: LabelledRows) -> list[float | None]:
    """Those that are worth trying. The first is used unless another is clearly better."""
    offsets = [] if data.groups is None or not np.ptp(data.groups) else [np.inf]
    drifts = [] if data.segment_starts is None else [len(data.rows) / N_BASELINE_INTERVALS]
    return [*offsets, None, *drifts]
