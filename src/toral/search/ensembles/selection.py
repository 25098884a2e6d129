"""Search all the features and each set of them, within one alpha, and keep what explains more."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from toral.model.fourier import explained, supported_order
from toral.model.space import leading_eigenvectors
from toral.search.candidate import ACCEPTED, DUPLICATE, GUESS, SURPLUS, Candidate
from toral.search.ensembles.scores import labels_of, tuning_shares
from toral.search.findings import NOT_ASKED_FOR, Finding, in_order
from toral.search.span import lies_in_span

SHARE_OF_SETS = 0.25  # of alpha, for all of them together, if there are any
N_COMPONENTS = 4  # the leading ones of a set of features
MIN_EXPLAINED = 0.8  # of those, by one of the whole's angles, for the set to hold nothing new
ORDER = 3  # of the Fourier series that measures this
MIN_KEPT_SHARE = 0.9  # of what a set's own angles explain of it, for the whole's to do as well
MIN_OVERLAP = 0.9  # of a set with the features that follow its angles, for it not to be refitted

EXPLAINS_LESS = "It mixes features that have circles of their own."

Fit = TypeVar("Fit")


class Input(NamedTuple):
    """Some of the features, each over its unit if it has one."""

    columns: NDArray[np.intp]
    units: NDArray[np.float64] | None = None


@dataclass(frozen=True, eq=False)
class Fitted(Generic[Fit]):
    source: Input | None  # None for all the features as they are
    fit: Fit
    findings: list[Finding]  # the angles come first
    turns: NDArray[np.float64]  # of the angles, at the scored rows

    @property
    def columns(self) -> NDArray[np.intp]:
        assert self.source is not None
        return self.source.columns

    @property
    def angles(self) -> list[Finding]:
        return self.findings[: self.turns.shape[1]]

    @property
    def real_turns(self) -> NDArray[np.float64]:
        return self.turns[:, [angle.verdict == ACCEPTED for angle in self.angles]]

    @property
    def circles(self) -> list[Candidate]:
        """The real ones, as rings: the scored rows are too far apart to show a phase's locking."""
        return [Candidate(turns, "") for turns in self.real_turns.T]


# From an input, the number of angles if it is given, and the share of alpha.
Fitter = Callable[[Input | None, int | None, float], Fitted[Fit]]


class Selection(NamedTuple, Generic[Fit]):
    members: list[Fitted[Fit]]  # one for each ensemble
    findings: list[Finding]  # all their angles come first
    labels: NDArray[np.intp]  # of the features


def select_ensembles(
    fit: Fitter[Fit], inputs: list[Input], scores: NDArray[np.float32], count: int | None
) -> Selection[Fit]:
    """`scores` are the standardised features, at the rows at which each fit gives its angles."""
    whole, share = (
        fit(None, count, 1 - SHARE_OF_SETS * bool(inputs)),
        SHARE_OF_SETS / (len(inputs) or 1),
    )
    is_open = [not _accounts_for(whole, scores[:, source.columns]) for source in inputs]

    def fits_of(chosen: bool) -> list[Fitted[Fit]]:
        sources = (source for source, flag in zip(inputs, is_open, strict=True) if flag == chosen)
        return [fit(source, None, share) for source in sources]

    fits = fits_of(True)
    if all(_does_as_well(whole, part, scores) for part in fits):
        return _selection([whole], fits, scores)
    members = _distinct(fits := fits + fits_of(False), scores)
    rivals = [whole, *(part for part in fits if part not in members)]
    labels = labels_of(scores, [member.real_turns for member in members])
    counts = _counts(members, count)
    refitted = [
        _refitted(fit, member, np.flatnonzero(labels == j), counts[j], share)
        for j, member in enumerate(members)
        if counts[j]
    ]
    surplus = [_as_surplus(member) for member, n in zip(members, counts, strict=True) if not n]
    return _selection(refitted, surplus + rivals, scores)


def _accounts_for(whole: Fitted, scores: NDArray[np.float32]) -> bool:
    if not whole.circles:
        return False
    components = scores @ leading_eigenvectors((scores.T @ scores).astype(float), N_COMPONENTS)[1]
    order = supported_order(len(scores), 1, ORDER)
    return any(explained(components, t[:, None], order) > MIN_EXPLAINED for t in whole.real_turns.T)


def _does_as_well(other: Fitted, part: Fitted, scores: NDArray[np.float32]) -> bool:
    """Whether its angles explain the part's features nearly as well as the part's own do."""
    own = scores[:, part.columns]
    return not part.circles or _explained(other, own) > MIN_KEPT_SHARE * _explained(part, own)


def _overlap(first: Fitted, second: Fitted) -> bool:
    return bool(np.isin(first.columns, second.columns).any())


def _explained(fitted: Fitted, scores: NDArray[np.float32]) -> float:
    """In features' worth of variance."""
    return float(tuning_shares(scores, fitted.real_turns).sum())


def _distinct(fits: list[Fitted[Fit]], scores: NDArray[np.float32]) -> list[Fitted[Fit]]:
    """Those with circles and features of their own, first those that explain most."""
    members: list[Fitted[Fit]] = []
    for part in sorted((f for f in fits if f.circles), key=lambda f: -_explained(f, scores)):
        if not any(
            _overlap(member, part) or _does_as_well(member, part, scores) for member in members
        ):
            members.append(part)
    return members


def _counts(members: list[Fitted[Fit]], count: int | None) -> list[int]:
    """The angles of each, if so many are asked for in all. Any guesses go to the first."""
    counts = [len(member.angles) for member in members]
    if count is None:
        return counts
    counts[0] += max(count - sum(counts), 0)
    return np.diff(np.minimum(np.cumsum(counts), count), prepend=0).tolist()


def _refitted(
    fit: Fitter[Fit], member: Fitted[Fit], columns: NDArray[np.intp], count: int, share: float
) -> Fitted[Fit]:
    """With so many angles; and on the features that follow them, if it then finds the same.

    Those features were chosen by the angles, so the evidence stays that of the first search.
    """
    assert member.source is not None
    own = member.source.columns
    is_same = len(np.intersect1d(own, columns)) > MIN_OVERLAP * len(np.union1d(own, columns))
    if count != len(member.angles):
        return fit(member.source, count, share)
    if is_same or member.source.units is not None or len(columns) < 2 * count:
        return member
    again, before = fit(Input(columns), count, share), member.circles
    if len(again.circles) < count or not all(lies_in_span(c, before) for c in again.circles):
        return member
    weakest = max(member.angles, key=lambda angle: angle.p_value)
    angles = [
        replace(angle, test=weakest.test, p_value=weakest.p_value, reason=weakest.reason)
        for angle in again.angles
    ]
    return replace(again, findings=angles + member.findings[count:])


def _as_surplus(member: Fitted[Fit]) -> Fitted[Fit]:
    angles = [replace(angle, verdict=SURPLUS, reason=NOT_ASKED_FOR) for angle in member.angles]
    return replace(member, findings=angles + member.findings[len(angles) :])


def _selection(
    members: list[Fitted[Fit]], others: list[Fitted[Fit]], scores: NDArray[np.float32]
) -> Selection[Fit]:
    """Of the `others`, the angles or else the best candidate stay among the evidence."""
    angles, rest = list[Finding](), list[Finding]()
    for j, member in enumerate(members):
        angles += [replace(angle, ensemble=j) for angle in member.angles]
        rest += [replace(other, ensemble=j) for other in member.findings[len(member.angles) :]]
    for other in others:
        for finding in other.angles or other.findings[:1]:
            if finding.verdict == ACCEPTED:
                finding = replace(finding, verdict=DUPLICATE, reason=EXPLAINS_LESS)
            if finding.verdict != GUESS:
                rest.append(replace(finding, ensemble=-1))
    return Selection(
        members, angles + in_order(rest), labels_of(scores, [m.turns for m in members])
    )
