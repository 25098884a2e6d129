"""Choose a decoder's settings one at a time by cross-validation, and calibrate it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import wrap
from toral.model.channels import Channels
from toral.model.emissions.factor_gaussian import FactorGaussian, Shrinkage
from toral.model.emissions.interface import Emissions, Responsibilities
from toral.model.fourier import fourier_modes, orders_for
from toral.model.frame import Framed
from toral.model.grid.model import Calibration, GridModel, LabelGap
from toral.model.grid.walk import MISFIT_BOXES, POOLED_TIME_CONSTANTS
from toral.model.groups import group_means
from toral.model.hmm import fit_em
from toral.model.interface import AngleModel
from toral.model.known.labelled import LabelledRows
from toral.model.known.transitions import Decoded, Inference, InferenceSearch, direction_of
from toral.model.misfit import MisfitCheck, Standardized
from toral.model.observations import Observations
from toral.runtime.threads import parallel_map

MIN_ROWS_PER_TERM = 3  # fewer than without labels, since each harmonic is shrunk
MIN_IMPROVEMENT = 0.005  # of the error, for a setting to be changed
MIN_UNLABELLED_SHARE = 0.25  # of the labelled rows' number, for the others to be tried
N_SELF_TRAINING_ITERATIONS = 2
COVERAGE, COVERING_DEVIATIONS = 0.9, 1.645
MAX_POOLED_ROWS = 64  # that are taken to place each row
_ORDERS = (1, 2, 4, 8, 16)
_SHRINKAGES = {
    "noise_power": (0.0, 1.0, 3.0, 10.0),
    "diagonal_share": (1.0, 0.5, 0.15, 0.02),
    "variance_floor": (0.0, 1.0),
}


class Scale(NamedTuple):
    """On which the noise is modelled."""

    noise: type[Emissions]
    takes_roots: bool = False


LINEAR, ROOTS = Scale(FactorGaussian), Scale(FactorGaussian, takes_roots=True)


@dataclass(frozen=True)
class Setting:
    scale: Scale
    # Of the baseline of a series; infinite for an offset of each group or segment; or None.
    knot_rows: float | None = None
    order: int = 4
    noise_power: float = Shrinkage.noise_power
    diagonal_share: float = Shrinkage.diagonal_share
    variance_floor: float = Shrinkage.variance_floor
    self_trains: bool = False  # on unlabelled rows too, by EM

    def emissions(self, rows: Observations, turns: NDArray[np.float64], is_arc: bool) -> Emissions:
        """Fitted to rows whose angles are known."""
        k, given = turns.shape[1], Responsibilities.at(turns, rows.weights + 1e-9)
        orders = orders_for(rows.weights.sum() / MIN_ROWS_PER_TERM, k, range(1, self.order + 1))
        modes = fourier_modes(k, orders[-1])
        modes = modes[np.argsort(np.abs(modes).sum(axis=1), kind="stable")]
        if self.scale.noise is not FactorGaussian:
            return self.scale.noise.initial(rows.values, given, modes)
        shrinkage = Shrinkage(self.noise_power, self.diagonal_share, self.variance_floor)
        emissions = FactorGaussian.initial(rows.values, given, modes, shrinkage)
        return replace(emissions, arc_mean=rows.values.mean(axis=0)) if is_arc else emissions


class Selection(NamedTuple):
    decoder: AngleModel
    setting: Setting
    errors: NDArray[np.float64]  # of each angle on held-out rows: the mean, in radians


class _HeldOut(NamedTuple):
    """Each row under a fit to the other folds."""

    logs: NDArray[np.float32]  # the log-likelihood of each node
    emissions: list[Emissions]  # for each fold


class DecoderSearch:
    def __init__(self, data: LabelledRows, first: Setting, seed: int) -> None:
        self._direction = direction_of(data) or 1  # Laps are modelled as going forwards.
        guesses = None if data.guesses is None else self._direction * data.guesses
        self._data = data = replace(data, turns=self._direction * data.turns, guesses=guesses)
        self._folds, self._first = data.folds(seed), first
        fitted = data.with_guesses.turns[data.with_guesses.labelled]
        self._is_arc = any(LabelGap.of(labels).is_wide for labels in fitted.T)
        self._features = cache(partial(features_of, data))
        emissions = self._fitted(first, None, np.ones(len(self._folds), bool))
        self._inference = InferenceSearch(data, self._rows(first), emissions)

    def run(self, scales: list[Scale], baselines: list[float | None]) -> Selection:
        n_labelled, setting = len(self._data.labelled), self._first
        has_unlabelled = len(self._data.rows) > (1 + MIN_UNLABELLED_SHARE) * n_labelled
        choices: dict[str, Any] = {"scale": scales, "knot_rows": baselines, "order": _ORDERS}
        choices |= {**_SHRINKAGES, "self_trains": [has_unlabelled]}
        held = self._held_out(setting, None)
        tried = {setting: (best := self._inference.best(held.logs, None, thorough=True))}
        for name, values in choices.items():
            if name in _SHRINKAGES and setting.scale.noise is not FactorGaussian:
                continue
            for trial in [replace(setting, **{name: value}) for value in values]:
                if trial not in tried:
                    own = self._held_out(trial, best.inference)
                    tried[trial] = self._inference.best(own.logs, best.inference, name == "scale")
                    if tried[trial].error < (1 - MIN_IMPROVEMENT) * best.error:
                        setting, best, held = trial, tried[trial], own
        best = self._inference.best(held.logs, best.inference, thorough=True)
        errors = self._without_optimism([*tried.values(), best])
        hmm = best.inference.of(self._fitted(setting, best.inference, self._folds >= 0))
        decoder: AngleModel = GridModel(hmm, self._calibration(setting, held, best, errors))
        if self._direction < 0:
            decoder = Framed(decoder, -np.eye(1, dtype=np.int64), np.zeros(1))
        return Selection(decoder, setting, errors.mean(axis=0))

    def _rows(self, setting: Setting) -> Observations:
        return self._features(setting.scale, setting.knot_rows)

    def _held_out(self, setting: Setting, inference: Inference | None) -> _HeldOut:
        rows, nodes = self._rows(setting), self._inference.nodes
        logs = np.empty((rows.n_rows, len(nodes)), np.float32)

        def fill(fold: int) -> Emissions:
            held = self._folds == fold
            emissions = self._fitted(setting, inference, ~held)
            own = emissions.log_likelihoods(rows.values[held], emissions.at(nodes))
            logs[held] = own * rows.weights[held, None]
            return emissions

        return _HeldOut(logs, parallel_map(fill, np.unique(self._folds).tolist()))

    def _fitted(self, setting: Setting, inference: Inference | None, seen: NDArray) -> Emissions:
        rows, data = self._rows(setting), self._data.with_guesses
        labelled = data.labelled[seen[data.labelled]]
        emissions = setting.emissions(rows.take(labelled), data.turns[labelled], self._is_arc)
        if inference is None or not setting.self_trains:
            return emissions
        return fit_em(
            inference.of(emissions), rows.take(np.flatnonzero(seen)), data.turns[seen],
            n_iterations=N_SELF_TRAINING_ITERATIONS, fixed=["transitions"],
        ).model.emissions  # fmt: skip

    def _without_optimism(self, tried: list[Decoded]) -> NDArray[np.float64]:
        """Each fold's errors under the setting that the other folds prefer."""
        folds, errors = self._folds[self._data.labelled], np.empty(tried[0].errors.shape)
        for fold in np.unique(folds):
            held = folds == fold
            errors[held] = min(tried, key=lambda found: found.errors[~held].sum()).errors[held]
        return errors

    def _calibration(
        self, setting: Setting, held: _HeldOut, best: Decoded, errors: NDArray[np.float64]
    ) -> Calibration:
        """Split conformal, on errors over standard deviations drawn towards their median."""
        median, n, data = np.median(best.sd, axis=0) + 1e-12, len(errors), self._data
        level = min(COVERAGE * (n + 1) / n, 1)
        scales = (
            np.quantile(errors / np.hypot(best.sd, median), level, axis=0) / COVERING_DEVIATIONS
        )
        gaps, window = tuple(map(LabelGap.of, data.turns[data.labelled].T)), 1.0
        if data.segment_starts is not None:
            step = 2 * np.pi * np.abs(wrap(np.diff(best.turns, axis=0))).mean() + 1e-12
            pooled = np.clip(POOLED_TIME_CONSTANTS * median.mean() / step, 1, MAX_POOLED_ROWS)
            window = MISFIT_BOXES * float(pooled)
        misfit = MisfitCheck.fitted(window, self._standardized(setting, held))
        return Calibration(misfit, scales, (scales * median) ** 2, gaps)

    def _standardized(
        self, setting: Setting, held: _HeldOut
    ) -> Iterator[tuple[Standardized, NDArray]]:
        """Held-out rows at their labels, since a fit to few rows understates the noise."""
        rows, data = self._rows(setting), self._data
        for fold, emissions in zip(np.unique(self._folds), held.emissions, strict=True):
            if len(own := data.labelled[self._folds[data.labelled] == fold]):
                yield emissions.standardized(rows.values[own], data.turns[own]), rows.weights[own]


def channels_for(data: LabelledRows, scale: Scale, knot_rows: float | None) -> Channels:
    """A decoder takes the features themselves."""
    values = np.sqrt(data.rows) if scale.takes_roots else data.rows
    mean = np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0).clip(1)
    are_counts = scale.takes_roots or scale.noise.takes_counts
    return Channels(mean, np.ones(len(mean)), are_counts, scale.takes_roots, knot_rows)


def features_of(data: LabelledRows, scale: Scale, knot_rows: float | None) -> Observations:
    """Without gaps, and without any baseline or offsets. Those are found without the labels."""
    in_time = data.segment_starts is not None
    channels = channels_for(data, scale, knot_rows if in_time else None)
    rows = channels(data.observations)
    if in_time or knot_rows is None or data.groups is None:
        return rows
    offsets = group_means(rows.values, data.groups) - channels.origin
    return rows.with_values(rows.values - offsets[data.groups])
