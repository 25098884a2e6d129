"""Angles of constant frequency: θ_j(t) = phase_j + frequency_j (t - epoch), at any times t."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from toral.errors import warn
from toral.model.calendar import CYCLES
from toral.model.fourier import FourierSeries
from toral.model.interface import AngleModel, OnlineFilter, Posterior, Reliability, circular_sd
from toral.model.misfit import MisfitCheck, RunningSums, Standardized
from toral.model.observations import Observations
from toral.model.periodic.pooling import TimedRows
from toral.model.periodic.realignment import phase_shift
from toral.model.runs import Runs, compared_rows

MAX_CHECKED_ROWS = 4000  # against which the phases are checked
MISFIT_ROWS = 64  # in the window of the check of misfit


@dataclass(frozen=True)
class ConstantFrequency(AngleModel):
    epoch: float
    frequencies: NDArray[np.float64]  # (k,)
    phases: NDArray[np.float64]  # (k,), in turns
    covariances: NDArray[np.float64]  # (k, 2, 2): of the phase and the frequency
    confidences: NDArray[np.float64]  # (k,): the probability that it is the period, and no alias
    series: FourierSeries  # f
    noise: NDArray[np.float64]  # (d,): the size of a residual's change from one row to the next
    cycles: tuple[str, ...] = ()  # for each angle, the calendar's cycle that it keeps to, or ""
    leads: NDArray[np.float64] | None = (
        None  # (k,): of that cycle's turns over frequency (t - epoch)
    )

    @property
    def rank(self) -> int:
        return len(self.frequencies)

    def posterior(self, rows: Observations) -> Posterior:
        """The mean is not wrapped. If the rows plainly keep another phase, it is theirs."""
        assert rows.times is not None
        model, times = self._realigned(rows), rows.times
        turns = model.turns_at(times, rows.dates)

        def assess() -> Reliability:
            changes, in_order = _Changes(self), replace(rows, runs=Runs.of_lengths([rows.n_rows]))
            starts = rows.runs.starts  # A group has an offset of its own.
            sd = MisfitCheck(MISFIT_ROWS).widened(
                model.sd_at(times),
                in_order,
                lambda some: changes(rows.values[some], turns[some], starts[some]),
            )
            return Reliability.of(sd)

        return Posterior(turns, assess)

    def predict(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.series(turns)

    def online(self, delay: float = 0) -> OnlineFilter:
        return _OnlineConstantFrequency(self)

    def turns_at(self, times: NDArray[np.float64], dates: NDArray | None) -> NDArray[np.float64]:
        turns = np.outer(times - self.epoch, self.frequencies)
        for j, cycle in enumerate(self.cycles):
            if cycle and dates is not None and self.leads is not None:
                turns[:, j] = CYCLES[cycle].turns(dates) - self.leads[j]
        return np.asarray(self.phases + turns)

    def sd_at(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """In radians. It grows with the time from the fitted rows."""
        lever = np.c_[np.ones(len(times)), times - self.epoch]
        variances = np.einsum("ni,kij,nj->nk", lever, self.covariances, lever)
        return circular_sd(self.confidences * np.exp(-2 * np.pi**2 * variances))

    @cached_property
    def waveforms(self) -> list[FourierSeries]:
        """For each angle, the part of the rows that follows it."""
        terms, found = self.series.coefficients[1:], []
        for j, is_own in enumerate(self.series.modes.T != 0):
            coefficients = np.pad(terms[is_own.repeat(2)], ((1, 0), (0, 0)))
            found.append(FourierSeries(self.series.modes[is_own, j : j + 1], coefficients))
        return found

    def _realigned(self, rows: Observations) -> "ConstantFrequency":
        """New times may count from another origin."""
        some = np.flatnonzero(~np.isnan(rows.values).all(axis=1))
        if not len(some):
            return self
        left = TimedRows.of(rows, some[compared_rows(len(some), MAX_CHECKED_ROWS)])
        turns, middle = self.turns_at(left.times, left.dates), left.times.mean(keepdims=True)
        phases, covariances = self.phases.copy(), self.covariances.copy()
        lever = np.array([self.epoch - middle[0], 1])
        for j, (waveform, sd) in enumerate(zip(self.waveforms, self.sd_at(middle)[0], strict=True)):
            is_dated = left.dates is not None and any(self.cycles[j : j + 1])
            shift, variance = (0, 0) if is_dated else phase_shift(left, waveform, turns[:, j], sd)
            if shift:
                phases[j] += shift
                covariances[j] = covariances[j, 1, 1] * np.outer(lever, lever) + np.diag(
                    [variance, 0]
                )
            left = replace(left, values=left.values - waveform(turns[:, j, None] + shift))
        if not np.array_equal(phases, self.phases):
            warn(
                "These rows do not keep the fitted phase, so it is taken from the rows themselves. "
                "Their times may count from another origin, or the period may have changed."
            )
        return replace(self, phases=phases, covariances=covariances)


def changes_since_last(values: NDArray, is_there: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Of each column from the second row on, since the last row that had it; else NaN."""
    last = np.maximum.accumulate(is_there * np.arange(len(values))[:, None])
    return np.asarray(values[1:] - np.take_along_axis(values, last[:-1], axis=0), float)


class _Changes:
    """The model allows for red noise, so misfit is judged on changes from row to row."""

    def __init__(self, model: ConstantFrequency) -> None:
        self._model, self._last = model, np.full((1, 2 * len(model.noise)), np.nan)

    def __call__(self, values: NDArray, turns: NDArray, starts: NDArray | bool) -> Standardized:
        means = np.where(np.isnan(values), np.nan, self._model.predict(turns))
        pairs = np.vstack([self._last, np.c_[values - means, means]])
        is_there = ~np.isnan(pairs)
        self._last = pairs[
            len(pairs) - 1 - is_there[::-1].argmax(axis=0), np.arange(pairs.shape[1])
        ]
        changes = changes_since_last(pairs, is_there) / np.tile(self._model.noise, 2)
        changes[starts] = np.nan
        counted = ~np.isnan(changes[:, : values.shape[1]]) & np.isfinite(self._model.noise)
        residuals, tuning = np.hsplit(np.nan_to_num(changes), 2)
        return Standardized(residuals, tuning, counted.astype(float))


class _OnlineConstantFrequency:
    def __init__(self, model: ConstantFrequency) -> None:
        self._model, self._check, self._changes = model, MisfitCheck(MISFIT_ROWS), _Changes(model)
        self._sums = RunningSums(self._check.memory)

    def update(self, rows: Observations) -> Posterior:
        assert rows.times is not None
        turns = self._model.turns_at(rows.times, rows.dates)
        sums = self._sums(self._changes(rows.values, turns, False), rows.weights)
        return Posterior(turns, partial(self._assess, rows.times, sums))

    def _assess(self, times: NDArray[np.float64], sums: NDArray) -> Reliability:
        return Reliability.of(self._check.from_sums(self._model.sd_at(times), sums))
