"""Choose among the rings, and look again in what the chosen ones leave unexplained."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.lattice.reduction import reduce_lattice
from toral.model.fourier import explained, fit_series, fourier_modes, supported_order, waves
from toral.model.runs import compared_rows
from toral.model.space import MAX_MODEL_DIMENSIONS, leading_eigenvectors, skew_signs
from toral.search.agreement import is_function_of, related, same_class
from toral.search.candidate import Candidate, angles_of, best_evidence
from toral.search.evidence.table import AlphaShare
from toral.search.findings import DUPLICATE, MINOR
from toral.search.graph import NeighborGraph
from toral.search.options import SearchOptions
from toral.search.rings import Review, Round, ring_candidates
from toral.search.sample import Sample

# A circle is minor if it fails both of these, and so does every weaker one.
MIN_SHARE_OF_STRONGEST = 1 / 3  # of that circle's variance
MIN_LEAD_OVER_RESIDUAL = 3.0  # over the variance in the two leading dimensions of what is left
MIN_TAIL = 2  # such circles: one alone is just a faint circle
MAX_MINOR_CIRCLES = 3  # after so many, the tail is taken to go on
MAX_VORTEX_COHERENCE = 0.5  # the mean cosine among neighbours' angles, where an angle is undefined
MAX_ORDER = 8  # of the Fourier series by which circles are ranked and subtracted
RESIDUAL_ROWS_FACTOR = 2.0  # more rows for each term than a fit has, as a search follows

SAME_CIRCLE = "It is one of the other circles again, or a function of them."
IN_A_TAIL = "It is real, but one of a tail of ever weaker circles."


@dataclass(frozen=True, eq=False)
class RingSearch:
    sample: Sample
    circles: list[Candidate]  # that chance does not explain, those that explain most first
    others: list[Candidate]  # from every round
    residuals: NDArray[np.float64]  # of the graph's points, what the circles leave unexplained
    last_round: list[Candidate]  # proposed there, if they were searched
    bars: list[Candidate]  # from persistence on the points as they are, significant or not


def search_rings(
    sample: Sample, options: SearchOptions, share: AlphaShare, review: Review | None = None
) -> RingSearch:
    """A further round is made only after a circle is found, so each has all of `share`."""
    data = Round(
        sample.points,
        sample.graph,
        sample.rows,
        sample.features,
        sample.shuffled,
        sample.ica_surrogates,
    )
    candidates = ring_candidates(data, options, share, review)
    bars = [c for c in candidates if c.view == "raw" and not c.evidence.veto]
    circles, others, residuals = list[Candidate](), list[Candidate](), sample.graph.points
    while True:
        chosen, passed_over = _select(candidates, circles, sample.graph, residuals, share.alpha)
        circles, others = circles + chosen, others + passed_over
        if not chosen:
            break
        residuals, candidates = unexplained(sample.graph.points, circles), []
        if _is_complete(circles, sample, options) or residuals.shape[1] < 2:
            break
        data = Round(residuals, NeighborGraph(residuals), sample.rows, are_residuals=True)
        candidates = ring_candidates(data, options, share, review)
    n_major = len(circles) if options.count else _count_major(circles, sample.graph.points)
    n_major = n_major if len(circles) - n_major >= MIN_TAIL else len(circles)
    others += [circle.passed_over_as(MINOR, IN_A_TAIL) for circle in circles[n_major:]]
    return RingSearch(sample, circles[:n_major], others, residuals, candidates, bars)


def _is_complete(circles: list[Candidate], sample: Sample, options: SearchOptions) -> bool:
    # A closed sequence accounts for every point; other holes are where it passes near itself.
    if circles[0].proposer == "steps":
        return True
    if options.count:
        return len(circles) >= options.count
    return len(circles) - _count_major(circles, sample.graph.points) >= MAX_MINOR_CIRCLES


def _select(
    candidates: list[Candidate],
    known: list[Candidate],
    graph: NeighborGraph,
    residuals: NDArray[np.float64],
    alpha: float,
) -> tuple[list[Candidate], list[Candidate]]:
    """The significant rings that are new, those that explain and close best first; and the rest."""
    significant = [c for c in candidates if c.is_significant(alpha)]
    chosen = [c for c in significant if c.proposer == "steps" and not known]
    offers = [] if chosen else [c for c in significant if c.proposer != "steps"]
    for offer in sorted(offers, key=lambda c: (c.proposer == "features", -_merit(residuals, c))):
        if is_new(offer, known + chosen, graph):
            # The same circle in a plane owes nothing to the choice of landmarks.
            planar = (c for c in offers if c.plane is not None and same_class(offer.turns, c.turns))
            best = next(planar, offer) if offer.plane is None else offer
            witnesses = [c for c in offers if related(offer.turns, c.turns)]
            chosen.append(replace(best, evidence=best_evidence(witnesses)))
    return chosen, [
        c.passed_over_as(DUPLICATE, SAME_CIRCLE) if c in significant else c
        for c in candidates
        if not any(c.evidence is circle.evidence for circle in chosen)
    ]


def _merit(points: NDArray[np.float64], circle: Candidate) -> float:
    """A round ring outranks a folded one, and one that closes well outranks a shadow's."""
    shares = variance_share(points, circle, 1) + variance_share(points, circle)
    return shares * (1 + circle.harmonic_share)


def is_new(circle: Candidate, known: list[Candidate], graph: NeighborGraph) -> bool:
    if not known or not is_function_of(circle.turns, angles_of(known)):
        return True
    if circle.proposer != "persistence" or any(same_class(circle.turns, c.turns) for c in known):
        return False
    # Loops that merely touch can pass for functions of each other, but they wind apart.
    phasors = graph.phasors(angles_of([*known, circle]))
    if np.abs(phasors[:, -1]).min() < MAX_VORTEX_COHERENCE:
        return False  # round a vortex, any angle winds apart
    windings = graph.windings(np.angle(phasors) / (2 * np.pi))[0]
    return bool(np.linalg.matrix_rank(windings.T @ windings) > len(known))


def variance_share(points: NDArray[np.float64], circle: Candidate, order: int = 0) -> float:
    """In the leading components, for ranking only. It is rounded, so that ties are ties."""
    rows = compared_rows(len(points))
    order = supported_order(len(rows), 1, order or MAX_ORDER)
    return round(explained(points[rows, :MAX_MODEL_DIMENSIONS], circle.turns[rows, None], order), 7)


def _count_major(circles: list[Candidate], points: NDArray[np.float64]) -> int:
    """Up to the last that is near the strongest, or that stands clear of all that is left.

    So two methyl groups count beside a backbone, and the endless constituents of a tide do not.
    """
    for count in range(len(circles), 1, -1):
        if circles[count - 1].plane is None:
            return count
        before, after = (_residuals(points, circles[:k]) for k in (count - 1, count))
        gain = before.var(axis=0).sum() - after.var(axis=0).sum()
        rival = np.linalg.eigvalsh(after.T @ after / len(after))[-2:].sum()
        strongest = variance_share(points, circles[0])
        if gain >= min(MIN_SHARE_OF_STRONGEST * strongest, MIN_LEAD_OVER_RESIDUAL * rival):
            return count
    return min(len(circles), 1)


def _residuals(points: NDArray[np.float64], circles: list[Candidate]) -> NDArray[np.float64]:
    points, turns = points[:, :MAX_MODEL_DIMENSIONS], angles_of(circles)
    order = supported_order(len(points) / RESIDUAL_ROWS_FACTOR, len(circles), MAX_ORDER)
    return points - fit_series(points, turns, fourier_modes(len(circles), order))(turns)


def unexplained(points: NDArray[np.float64], circles: list[Candidate]) -> NDArray[np.float64]:
    """The residuals' principal components, with their parts outwards from each circle apart.

    A doughnut's tube lies in no one plane of the data, but does in the plane that follows its core.
    """
    residuals, outwards = _residuals(points, circles), []
    for circle in circles:
        first = waves(circle.turns[:, None], fourier_modes(1, 1))
        radial = first[:, 1:] @ np.linalg.lstsq(first, points[:, : residuals.shape[1]])[0][1:]
        radial /= np.maximum(np.linalg.norm(radial, axis=1, keepdims=True), 1e-12)
        outwards.append(np.vecdot(residuals, radial))
        residuals = residuals - outwards[-1][:, None] * radial
    residuals = np.c_[residuals, *outwards]
    residuals -= residuals.mean(axis=0)
    covariance = residuals.T @ residuals / len(residuals)
    variances, axes = leading_eigenvectors(covariance, MAX_MODEL_DIMENSIONS)
    scores = residuals @ axes[:, variances > 1e-8]  # what is smaller is the series' own error
    return scores * skew_signs(scores) / np.sqrt(variances.sum() or 1)


def reduced_basis(circles: list[Candidate], graph: NeighborGraph) -> list[Candidate]:
    """The basis of least energy. A combination has the evidence of its most doubtful part."""
    if len(circles) < 2:
        return circles
    gram = graph.gram(turns := angles_of(circles))
    # Rounded, so that the order of equal energies does not depend on rounding error.
    gram = np.round(gram / (gram.diagonal().max() or 1), 9) + 1e-9 * np.eye(len(gram))
    return [
        replace(
            max((circles[j] for j in np.flatnonzero(weights)), key=lambda c: c.p_value),
            turns=turns @ weights,
        )
        for weights in reduce_lattice(gram)
    ]
