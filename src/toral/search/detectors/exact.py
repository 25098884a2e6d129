"""Periods that are known in advance: the day, the week, the year, and any that the user holds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from toral.model.fourier import fourier_modes, waves
from toral.model.periodic.pooling import TimedRows
from toral.runtime.threads import parallel_map
from toral.search.candidate import DUPLICATE, Candidate
from toral.search.detrending import without_moving_mean
from toral.search.evidence.exact_period import Fold, outcome_of
from toral.search.evidence.table import EXACT_PERIOD, AlphaShare
from toral.search.exact_choice import (
    MAX_SHARE_OF_FRACTION,
    drift,
    free_predicts_better,
    refined_period,
)
from toral.search.greedy import PERIOD_TOLERANCE, Detector, Residuals
from toral.search.harmonics import same_period
from toral.search.prominence import is_faint

BINS_PER_TURN = 12
DAYS_PER_WEEK = 7  # which are its bins, so that a daily rhythm does not show in its test
DAY_ORDER = 2  # of the harmonics that tell one weekday's shape from another's
MAX_UNRESOLVED_DRIFT = 1 / 2  # in turns over the record, within which two periods make one peak
SAME_EXACT_PERIOD = 1e-3  # relative: a period that the user holds is then the calendar's

ONLY_A_FRACTION = "What repeats does so at 1/{} of this period."
_OUTDONE = DUPLICATE, "A period that is not the calendar's predicts held-out turns better."


class HoldingResiduals(Residuals, Protocol):
    def timed(self) -> tuple[TimedRows, NDArray[np.intp]]:
        """The leading components where they were measured, and which rows those are."""

    def held(self, exact: Candidate) -> Candidate:
        """The rhythm that has the candidate's own angle."""


R = TypeVar("R", bound=HoldingResiduals)


class ExactPeriods(Detector[R, Any]):
    """Each round, the calendar's `cycles` contend with the best period of the `free` detector.

    The cycles come shortest first, so that a day is taken out before its week. With `holds`, a
    period that the user gave is exact too.
    """

    def __init__(
        self, free: Detector[R, Any], cycles: list[Candidate], holds: bool = False
    ) -> None:
        self._free, self._cycles, self._holds = free, cycles, holds
        self._fitted: set[str] = set()  # Whatever their verdicts, they are not tried again.
        self.tests = (*free.tests, *[EXACT_PERIOD] * bool(cycles))

    def propose(self, residuals: R) -> Sequence[Any]:
        return self._free.propose(residuals)

    def test(
        self, proposal: Any, residuals: R, known: list[Candidate], share: AlphaShare
    ) -> Candidate | None:
        cycles = [c for c in self._cycles if c.cycle not in self._fitted]
        tests = (*self._free.tests, *[EXACT_PERIOD] * bool(cycles))
        free = self._free.test(proposal, residuals, known, share.part(self._free.tests, tests))
        if not cycles:
            return free
        return _contest(cycles, free, residuals, share.part([EXACT_PERIOD], tests))

    def fit(self, candidate: Candidate, residuals: R) -> Candidate:
        if candidate.cycle:
            return self._held(candidate, residuals)
        circle = self._free.fit(candidate, residuals)
        # A fit may end at a fraction of the period that won, and so at the calendar's after all.
        for cycle in candidate.rivals:
            if cycle.passed_over == _OUTDONE and same_period(cycle.period, circle.period):
                rows, seen = residuals.timed()
                if not _loses(cycle, refined_period(rows, circle.period), rows, seen):
                    return self._held(replace(cycle, passed_over=None), residuals)
        return circle

    def stands_apart(self, circle: Candidate, residuals: R, known: list[Candidate]) -> bool:
        return not circle.cycle and self._free.stands_apart(circle, residuals, known)

    def near(
        self, period: float, residuals: R, close: list[Candidate], share: AlphaShare
    ) -> list[Candidate]:
        tolerance = SAME_EXACT_PERIOD if self._holds else PERIOD_TOLERANCE
        cycles = [c for c in self._cycles if abs(c.period / period - 1) < tolerance]
        if self._holds:
            rows, seen = residuals.timed()
            exact = cycles[0] if cycles else Candidate(rows.times / period, "period", period=period)
            return [self._held(_tested(exact, rows, seen, share), residuals)]
        if not cycles or close:
            return self._free.near(period, residuals, close, share)
        free = self._free.near(period, residuals, close, share.part(self._free.tests, self.tests))
        nearest = min(free, key=lambda c: abs(c.period / period - 1), default=None)
        if nearest is not None and nearest.is_steady and _is_real(nearest, share):
            # A line of its own may be the one that is meant, beside a louder cycle.
            apart = drift(residuals.timed()[0], cycles[0].period, nearest.period)
            if apart > MAX_UNRESOLVED_DRIFT:
                return free
        best = _contest(cycles, nearest, residuals, share.part([EXACT_PERIOD], self.tests))
        return [self._held(best, residuals)] if best.cycle and _is_real(best, share) else free

    def _held(self, exact: Candidate, residuals: R) -> Candidate:
        self._fitted.add(exact.cycle)
        return residuals.held(exact)


def _contest(
    cycles: list[Candidate], free: Candidate | None, residuals: HoldingResiduals, share: AlphaShare
) -> Candidate:
    """The one to fit, or else the nearest miss. It has the others as its rivals."""
    (rows, seen), own_share = residuals.timed(), share.times(1 / len(cycles))
    tested = parallel_map(lambda cycle: _tested(cycle, rows, seen, own_share), cycles)
    offers = [] if free is None or not _is_real(free, share) else free.starts or [free]
    periods = [refined_period(rows, offer.period) for offer in offers]
    # The free tests read all of a long record, and so may see a fainter cycle.
    for j, cycle in enumerate(tested):
        for offer, period in zip(offers, periods, strict=True):
            is_same = drift(rows, cycle.period, period) < MAX_UNRESOLVED_DRIFT
            if is_same and not cycle.evidence.veto and offer.p_value < tested[j].p_value:
                tested[j] = replace(cycle, evidence=replace(offer.evidence))
    real = [cycle for cycle in tested if _is_real(cycle, share)]
    if real and not any(all(_loses(c, period, rows, seen) for c in real) for period in periods):
        strongest = max(cycle.variance for cycle in real)
        best = next(cycle for cycle in real if not is_faint(cycle.variance, strongest, 0))
        return replace(best, rivals=())
    lost = [c.passed_over_as(*_OUTDONE) if c in real else c for c in tested]
    first, *others = lost if free is None else [free, *lost]
    return replace(first, rivals=(*first.rivals, *others))


def _loses(cycle: Candidate, period: float, rows: TimedRows, seen: NDArray[np.intp]) -> bool:
    return free_predicts_better(rows, replace(cycle, turns=cycle.turns[seen]), period)


def _is_real(candidate: Candidate, share: AlphaShare) -> bool:
    return candidate.is_significant(share.alpha) and candidate.passed_over is None


def _tested(
    exact: Candidate, rows: TimedRows, seen: NDArray[np.intp], share: AlphaShare
) -> Candidate:
    turns, values, per_turn = exact.turns[seen], rows.values, BINS_PER_TURN
    if exact.cycle == "week":
        values, per_turn = _with_shape_of_day(turns, values), DAYS_PER_WEEK
    p_value, variance, powers = outcome_of(Fold.of(turns, values, per_turn))
    loudest = int(powers.argmax()) + 1
    repeats = (
        loudest > 1 and powers[loudest - 1 :: loudest].sum() > MAX_SHARE_OF_FRACTION * powers.sum()
    )
    veto = ONLY_A_FRACTION.format(loudest) if repeats and p_value <= share.level else ""
    share = replace(share, design_effect=1)  # The test has averaged the groups.
    return replace(exact, evidence=share.weigh(EXACT_PERIOD, p_value, veto), variance=variance)


def _with_shape_of_day(weeks: NDArray[np.float64], values: NDArray) -> NDArray:
    """Further channels, whose means over a day are its Fourier coefficients, if it has the rows.

    A Sunday may have a Monday's total, and yet no rush hours.
    """
    days = DAYS_PER_WEEK * weeks
    if len(days) <= 2 * DAY_ORDER * len(np.unique(np.floor(days + 1e-6))):
        return values
    fast = without_moving_mean(days, values)
    shapes = np.sqrt(2) * waves(days[:, None], fourier_modes(1, DAY_ORDER))[:, 1:]
    return np.hstack(
        [np.c_[own, part[:, None] * shapes] for own, part in zip(values.T, fast.T, strict=True)]
    )
