"""The one search for circles: propose, test, fit, subtract, and look again in what is left.

Detectors know their own kind of circle. The search shares out alpha among them, and decides what
is significant, a duplicate, minor, pinned or a guess, and when to stop.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Generic, Protocol, Self, TypeVar

from toral.runtime.threads import parallel_map
from toral.search.candidate import DUPLICATE, MINOR, Candidate
from toral.search.evidence.table import AlphaShare, Test
from toral.search.prominence import FAINT, is_faint
from toral.search.span import lies_in_span

MAX_ROUNDS = 12  # beyond one for each angle that is asked for
MAX_MINOR_CIRCLES = 3  # that are taken out, in case a clear one comes after them
PERIOD_TOLERANCE = 0.125  # relative: how far a rhythm may lie from the period that was given

IN_SPAN = "It is one of the other circles again, or a harmonic or a sum of them."


class Residuals(Protocol):
    """What the circles that were subtracted leave of some rows."""

    @property
    def variance(self) -> float:
        """The most that a further circle could explain."""

    def without(self, circles: list[Candidate]) -> Self | None:
        """After a round has fitted those, whatever their verdicts.

        The same object if a further round would be the same, and None if nothing is left.
        """

    def guess(self, tested: list[Candidate], known: list[Candidate]) -> Candidate | None:
        """The likeliest further circle, with the evidence of any that was `tested` for it."""


R = TypeVar("R", bound=Residuals)
Proposal = TypeVar("Proposal")


class Detector(ABC, Generic[R, Proposal]):
    """One way to find a circle."""

    tests: tuple[Test, ...]  # their weights give its part of alpha

    @abstractmethod
    def propose(self, residuals: R) -> Sequence[Proposal]:
        """The likeliest first, as that gets most of alpha. With none, its part goes to others."""

    @abstractmethod
    def test(
        self, proposal: Proposal, residuals: R, known: list[Candidate], share: AlphaShare
    ) -> Candidate | None:
        """With its evidence at that share of alpha. None if it is not worth a test."""

    def fit(self, candidate: Candidate, residuals: R) -> Candidate:
        """The circle that a significant candidate leads to. That may still be vetoed."""
        return candidate

    def stands_apart(self, circle: Candidate, residuals: R, known: list[Candidate]) -> bool:
        """Whether a circle has a source of its own, although the known angles predict it."""
        return False

    def near(
        self, period: float, residuals: R, close: list[Candidate], share: AlphaShare
    ) -> list[Candidate]:
        """Any rhythms near a period that the user gave, beside the known `close` ones."""
        return []


class Search(Generic[R]):
    """A further round is made only after a significant circle, so each has all of the `share`.

    A circle is faint beside the `rival_variance`, as beside a stronger circle.
    """

    def __init__(
        self,
        residuals: R,
        detectors: Sequence[Detector[R, Any]],
        share: AlphaShare,
        rival_variance: float = 0,
    ) -> None:
        self.residuals: R | None = residuals
        self.circles = list[Candidate]()  # in the order in which they were subtracted
        self.others = list[Candidate]()
        self.pinned: dict[float, Candidate] = {}  # by the period that was given
        self._detectors, self._share, self._rival_variance = detectors, share, rival_variance
        self.last_round: list[Candidate] | None = None  # if it was made in these residuals

    @property
    def major(self) -> list[Candidate]:
        return [circle for circle in self.circles if circle.passed_over is None]

    def pin(self, period: float) -> None:
        """Take the rhythm that is nearest to a period, significant or not."""

        def distance(circle: Candidate) -> float:
            return abs(circle.period / period - 1)

        if (residuals := self.residuals) is None:
            return
        free = (circle for circle in self.circles if circle not in self.pinned.values())
        close = [circle for circle in free if distance(circle) < PERIOD_TOLERANCE]
        new = [c for d in self._detectors for c in d.near(period, residuals, close, self._share)]
        self.circles += new
        self._subtract(new)
        if (nearest := min(close + new, key=distance, default=None)) is not None:
            self.pinned[period] = replace(nearest, proposer="period", passed_over=None)
            self.circles[self.circles.index(nearest)] = self.pinned[period]

    def run(self, count: int = 0) -> Self:
        """Take each significant circle, until the rest are minor or cannot be among `count`."""
        for _ in range(MAX_ROUNDS + count):
            if self.residuals is None or self._is_complete(count, self.residuals):
                break
            if not self._subtract(self._round(self.residuals)):
                break
        return self

    def guess(self, count: int) -> None:
        """Add the likeliest circles, until there are so many or nothing further turns."""
        while len(self.circles) < count and (residuals := self.residuals) is not None:
            fitted = self._round(residuals) if self.last_round is None else []
            if not any(circle.is_new for circle in fitted):
                if (guess := residuals.guess(self.last_round or [], self.circles)) is None:
                    return
                self.circles += (fitted := [guess])
            self._subtract(fitted)

    def outweighs(self, count: int, variance: float) -> bool:
        """Whether so many of the circles each explain more than that variance."""
        return 0 < count <= sum(circle.variance > variance for circle in self.major)

    def _is_complete(self, count: int, residuals: R) -> bool:
        has_tail = len(self.circles) >= max(count, len(self.major) + MAX_MINOR_CIRCLES)
        return has_tail or self.outweighs(count, residuals.variance)

    def _subtract(self, circles: list[Candidate]) -> bool:
        """Whether that leaves anything else to search."""
        assert self.residuals is not None
        left = self.residuals.without(circles) if circles else self.residuals
        if has_changed := left is not self.residuals:
            self.residuals, self.last_round = left, None
        return has_changed

    def _round(self, residuals: R) -> list[Candidate]:
        """Those that it fitted, each with its verdict."""
        every = parallel_map(lambda detector: detector.propose(residuals), self._detectors)
        offers = [offer for offer in zip(self._detectors, every, strict=True) if offer[1]]
        made = [test for detector, _ in offers for test in detector.tests]
        fitted, n_others, alpha = [], len(self.others), self._share.alpha
        for detector, proposals in offers:
            shares = self._share.part(detector.tests, made).by_rank(len(proposals))
            for candidate in self._tested(detector, proposals, residuals, shares):
                if candidate.is_significant(alpha) and candidate.passed_over is None:
                    circle = detector.fit(candidate, residuals)
                    fitted.append(candidate := self._judged(circle, detector, residuals))
                    (self.circles if candidate.is_new else self.others).append(candidate)
                else:
                    self.others.append(candidate)
                self.others += candidate.rivals
        self.last_round = self.others[n_others:]
        return fitted

    def _tested(
        self,
        detector: Detector[R, Any],
        proposals: Sequence,
        residuals: R,
        shares: list[AlphaShare],
    ) -> list[Candidate]:
        tested = parallel_map(
            lambda pair: detector.test(pair[0], residuals, self.circles, pair[1]),
            zip(proposals, shares, strict=True),
        )
        return sorted(filter(None, tested), key=lambda candidate: -candidate.merit)

    def _judged(self, circle: Candidate, detector: Detector[R, Any], residuals: R) -> Candidate:
        if circle.evidence.veto:
            return circle
        if self._is_duplicate(circle, detector, residuals):
            return circle.passed_over_as(DUPLICATE, IN_SPAN)
        strongest = max([self._rival_variance, *(other.variance for other in self.circles)])
        if is_faint(circle.variance, strongest, circle.signal_to_noise):
            return circle.passed_over_as(MINOR, FAINT)
        return circle

    def _is_duplicate(self, circle: Candidate, detector: Detector[R, Any], residuals: R) -> bool:
        known = self.circles
        return lies_in_span(circle, known) and not detector.stands_apart(circle, residuals, known)


def contest(
    standing: list[Candidate], rivals: list[Candidate], reason: str
) -> tuple[list[Candidate], list[Candidate]]:
    """Between two searches of the same rows: the new `rivals`, and those that are passed over.

    A rival in the span of the `standing` circles is a duplicate, unless it explains more of what
    they leave than they explain. Any other shows that they do not account for the rows, so they
    give way for that `reason`.
    """
    explained = sum(circle.variance for circle in standing)
    new = [c for c in rivals if c.variance > explained or not lies_in_span(c, standing)]
    lost = [rival.passed_over_as(DUPLICATE, IN_SPAN) for rival in rivals if rival not in new]
    return new, lost + [circle.passed_over_as(DUPLICATE, reason) for circle in standing if new]


def ranked(
    circles: list[Candidate], pinned: list[Candidate], count: int | None, alpha: float
) -> list[Candidate]:
    """The angles of a series: those that were pinned, and then the strongest significant ones."""
    further = [c for c in circles if c not in pinned and (count or c.passed_over is None)]
    further.sort(key=lambda c: (not c.is_significant(alpha), bool(c.passed_over), -c.variance))
    return (pinned + further)[: count or len(pinned) or None]
