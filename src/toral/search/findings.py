"""The rows of `evidence_`: what the search made of each candidate, in a form that can be saved."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from toral.runtime.threads import parallel_map
from toral.search.candidate import (
    ACCEPTED,
    ALIAS,
    DUPLICATE,
    GUESS,
    MINOR,
    REJECTED,
    SURPLUS,
    Candidate,
)
from toral.search.evidence.table import NO_TEST
from toral.search.harmonics import are_harmonic

KNOWN = "known"  # in `found_by_`, for an angle that is decoded
NOT_ASKED_FOR = "It is real, but no more angles were asked for."
OF_THE_CALENDAR = "It is a harmonic or a multiple of one of the calendar's cycles."
_ORDER = (ALIAS, SURPLUS, MINOR, DUPLICATE, REJECTED)


@dataclass(frozen=True)
class Finding:
    found_by: str
    test: str
    p_value: float
    share: float  # of the variance, as `model.tuning_curves.explained_share` defines it
    verdict: str
    reason: str
    period: float = np.nan  # in rows
    steady: bool = False  # its frequency is constant
    sure_share: float = 1.0  # of the rows of a series, in which its angle is not in much doubt
    period_error: float = np.nan  # its standard error, for an angle or an alias; 0 if it is exact
    cluster: int | None = (
        None  # from 0, if the points fall into clusters that have their own circles
    )
    ensemble: int = 0  # in whose features it was sought; -1 for others than those of any angles
    dihedral: str = ""  # its atoms, such as "C1-C2-C3-C4", if it is that of a molecule
    cycle: str = ""  # as for a `Candidate`
    extremes: tuple[int, ...] = ()  # the slots of that cycle with the highest and the lowest values
    feature: str = ""  # whose values those are, as messages name it
    is_vetoed: bool = False  # If so, its `reason` is its shape, and not chance.
    leaders: tuple[int, ...] = ()  # the features that follow an angle best
    leader_names: tuple[str, ...] = ()

    def in_finer_rows(self, factor: float) -> "Finding":
        return replace(self, period=self.period * factor, period_error=self.period_error * factor)


NOTHING_TURNS = Finding(
    "none", NO_TEST.name, 1.0, 0.0, GUESS, "Nothing further turns in the data, so it is always 0."
)


def findings_of(
    angles: Sequence[Candidate],
    others: Sequence[Candidate],
    alpha: float,
    share_of: Callable[[Candidate], float],
) -> list[Finding]:
    """First the model's angles in their order, and then the others, the most nearly taken first."""
    # An angle carries the very evidence of the candidate from which it was fitted.
    spent = {id(angle.evidence) for angle in angles}
    tested = [c for c in others if c.evidence.test is not NO_TEST and id(c.evidence) not in spent]
    tested.sort(key=lambda c: c.evidence.weighted_p_value)
    verdicts = [
        *((ACCEPTED if c.is_significant(alpha) else GUESS, _test_result(c, alpha)) for c in angles),
        *(_verdict(c, angles, alpha) for c in tested),
    ]
    every = [*angles, *tested]
    findings = [
        Finding(
            c.proposer,
            c.evidence.test.name,
            c.p_value,
            share,
            *verdict,
            float(c.period),
            c.is_steady,
            cycle=c.cycle,
            is_vetoed=bool(c.evidence.veto),
        )
        for c, share, verdict in zip(every, parallel_map(share_of, every), verdicts, strict=True)
    ]
    return findings[: len(angles)] + in_order(findings[len(angles) :])


def in_order(others: Sequence[Finding]) -> list[Finding]:
    """The most nearly taken first."""
    return sorted(
        others, key=lambda f: (_ORDER.index(f.verdict), (f.verdict == REJECTED) * f.p_value)
    )


def _verdict(candidate: Candidate, angles: Sequence[Candidate], alpha: float) -> tuple[str, str]:
    """Of one that is none of the angles."""
    if (
        candidate.is_minor
        and not candidate.cycle
        and any(angle.cycle and are_harmonic(angle.period, candidate.period) for angle in angles)
    ):
        return DUPLICATE, OF_THE_CALENDAR
    if candidate.passed_over:
        return candidate.passed_over
    if candidate.is_significant(alpha):
        return SURPLUS, NOT_ASKED_FOR
    return REJECTED, _test_result(candidate, alpha)


def _test_result(candidate: Candidate, alpha: float) -> str:
    evidence = candidate.evidence
    if evidence.veto:
        return evidence.veto
    return evidence.test.if_passed if candidate.is_significant(alpha) else evidence.test.if_failed


def all_accepted(angles: Sequence[Finding]) -> bool:
    return bool(angles) and all(angle.verdict == ACCEPTED for angle in angles)
