"""Search all the features and each set of them, within one alpha, and keep what explains more."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from toral.model.ensembles import FeatureSet
from toral.model.fourier import explained, supported_order
from toral.model.space import leading_eigenvectors
from toral.search.candidate import ACCEPTED, DUPLICATE, GUESS, SURPLUS
from toral.search.ensembles.scores import labels_of, tuning_shares, with_leaders
from toral.search.findings import NOT_ASKED_FOR, Finding, in_order

SHARE_OF_SETS = 0.25  # of alpha, for all of them together, if there are any
N_COMPONENTS = 4  # the leading ones of a set of features
# Of those, by one of the whole's angles, for the set to hold nothing new.
MIN_EXPLAINED_BY_RING = 0.8  # one that mixes two sets can follow much of each
MIN_EXPLAINED_BY_RHYTHM = 0.4  # further rhythms were sought in what it leaves
ORDER = 6  # of the Fourier series that measures this
MIN_KEPT_SHARE = 0.9  # of what a set's own angles explain of it, for the whole's to do as well
MIN_OVERLAP = 0.9  # of a set with the features that follow its angles, for it not to be refitted

OTHER_FEATURES = "It was sought among other features than those that follow it."

Fit = TypeVar("Fit")


@dataclass(frozen=True, eq=False)
class Fitted(Generic[Fit]):
    source: FeatureSet | None  # None for all the features as they are
    share: float  # of alpha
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
    def has_circles(self) -> bool:
        return any(angle.verdict == ACCEPTED for angle in self.angles)

    def with_angles(self, change: Callable[[Finding], Finding]) -> "Fitted[Fit]":
        angles = [change(angle) for angle in self.angles]
        return replace(self, findings=angles + self.findings[len(angles) :])

    def no_stronger_than(self, p_value: float) -> "Fitted[Fit]":
        return self.with_angles(lambda angle: replace(angle, p_value=max(angle.p_value, p_value)))


# From an input, the number of angles if it is given, and the share of alpha.
Fitter = Callable[[FeatureSet | None, int | None, float], Fitted[Fit]]


class Selection(NamedTuple, Generic[Fit]):
    members: list[Fitted[Fit]]  # one for each ensemble
    findings: list[Finding]  # all their angles come first
    labels: NDArray[np.intp]  # of the features


def select_ensembles(
    fit: Fitter[Fit],
    inputs: list[FeatureSet],
    scores: NDArray[np.float32],
    count: int | None,
    input_of: Callable[[NDArray[np.intp]], FeatureSet] = FeatureSet,
) -> Selection[Fit]:
    """`scores` are the standardised features, at the rows at which each fit gives its angles.

    `input_of` prepares any other features as the `inputs` were.
    """
    whole = fit(None, count, 1 - SHARE_OF_SETS * bool(inputs))
    share = SHARE_OF_SETS / max(len(inputs), 1)
    is_open = [not _accounts_for(whole, scores[:, source.columns]) for source in inputs]

    def fits_of(chosen: bool) -> list[Fitted[Fit]]:
        sources = (source for source, flag in zip(inputs, is_open, strict=True) if flag == chosen)
        return [fit(source, None, share) for source in sources]

    def on_own_features(members: list[Fitted[Fit]]) -> list[Fitted[Fit]]:
        labels = labels_of(scores, [member.real_turns for member in members])
        followers = (input_of(np.flatnonzero(labels == j)) for j in range(len(members)))
        return [
            _again(fit, member, own, scores.shape[1], 1 / len(members))
            for member, own in zip(members, followers, strict=True)
        ]

    fits = fits_of(True)
    if all(_does_as_well(whole, part, scores) for part in fits):
        members = [whole]
        if (
            any(is_open)
            and whole.has_circles
            and not (again := on_own_features(members))[0].has_circles
        ):
            members = again
    else:
        members = on_own_features(_distinct(fits := fits + fits_of(False), scores))
        members = [member for member in members if member.has_circles] or members[:1]
    if members == [whole]:
        return _selection(members, fits, scores)
    rivals = [part for part in (whole, *fits) if not any(part.turns is m.turns for m in members)]
    counts = _counts(members, count)
    kept = [
        _with_count(fit, member, n)
        for member, n in zip(members, counts, strict=True)
        if n or member is members[0]
    ]
    surplus = [member.with_angles(_as_surplus) for member in members[len(kept) :]]
    return _selection(kept, surplus + rivals, scores)


def _accounts_for(whole: Fitted, scores: NDArray[np.float32]) -> bool:
    if not whole.has_circles:
        return False
    components = scores @ leading_eigenvectors((scores.T @ scores).astype(float), N_COMPONENTS)[1]
    order = supported_order(len(scores), 1, ORDER)
    return any(
        explained(components, turns[:, None], order)
        > (MIN_EXPLAINED_BY_RING if np.isnan(angle.period) else MIN_EXPLAINED_BY_RHYTHM)
        for angle, turns in zip(whole.angles, whole.turns.T, strict=True)
        if angle.verdict == ACCEPTED
    )


def _does_as_well(other: Fitted, part: Fitted, scores: NDArray[np.float32]) -> bool:
    """Whether its angles explain the part's features nearly as well as the part's own do."""
    own = scores[:, part.columns]
    return not part.has_circles or _explained(other, own) > MIN_KEPT_SHARE * _explained(part, own)


def _overlap(first: Fitted, second: Fitted) -> bool:
    return bool(np.isin(first.columns, second.columns).any())


def _explained(fitted: Fitted, scores: NDArray[np.float32]) -> float:
    """In features' worth of variance."""
    return float(tuning_shares(scores, fitted.real_turns).sum())


def _distinct(fits: list[Fitted[Fit]], scores: NDArray[np.float32]) -> list[Fitted[Fit]]:
    """Those with circles and features of their own, first those that explain most."""
    members: list[Fitted[Fit]] = []
    for part in sorted((f for f in fits if f.has_circles), key=lambda f: -_explained(f, scores)):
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


def _again(
    fit: Fitter[Fit], member: Fitted[Fit], followers: FeatureSet, width: int, share: float
) -> Fitted[Fit]:
    """Searched again in the features that follow its angles, if those are not much the same.

    Among other features, a helix or a sheet can pass for a ring. But the angles chose these, so the
    evidence can be no stronger than that of the first search. Like a further round, this search is
    made only after a significant circle, so the members share all of alpha for any new one.
    """
    own, columns = np.arange(width) if member.source is None else member.columns, followers.columns
    is_same = len(np.intersect1d(own, columns)) > MIN_OVERLAP * len(np.union1d(own, columns))
    real = [angle for angle in member.angles if angle.verdict == ACCEPTED]
    if is_same or len(columns) < 2 * len(real) or not np.isnan(real[0].period):
        return member
    return fit(followers, None, share).no_stronger_than(max(angle.p_value for angle in real))


def _with_count(fit: Fitter[Fit], member: Fitted[Fit], count: int) -> Fitted[Fit]:
    if count == len(member.angles):
        return member
    strongest = min((angle.p_value for angle in member.angles), default=0)
    return fit(member.source, count, member.share).no_stronger_than(strongest)


def _as_surplus(angle: Finding) -> Finding:
    return replace(angle, verdict=SURPLUS, reason=NOT_ASKED_FOR)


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
                finding = replace(finding, verdict=DUPLICATE, reason=OTHER_FEATURES)
            if finding.verdict != GUESS:
                rest.append(replace(finding, ensemble=-1))
    turns = [member.turns for member in members]
    angles = with_leaders(angles, scores, np.hstack(turns))
    return Selection(members, angles + in_order(rest), labels_of(scores, turns))
