"""Choose among the candidates, and look again in what the chosen ones leave unexplained."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from toral.geometry.neighbors import nearest
from toral.model import thresholds
from toral.model.fitting import fit_from
from toral.model.series import explained, fit_series, fourier_modes, orders_for, waves
from toral.model.space import leading_eigenvectors, skew_signs
from toral.runtime.threads import parallel_map
from toral.search.candidates import Candidate, agreement, columns, follows, same_class
from toral.search.choices import Choices
from toral.search.graph import NeighborGraph
from toral.search.planes import turns_of, whitened
from toral.search.proposals import model_width, proposals
from toral.search.sample import Sample

_GUESSED = 12  # principal components, beyond which a guess would only be likelier by chance
_COMPARED = 1000  # rows


@dataclass(frozen=True, eq=False)
class Search:
    sample: Sample
    circles: list[Candidate]  # that chance does not explain, those that explain most first
    left: NDArray[np.float64]  # of the graph's points, what they leave unexplained
    rejected: list[Candidate]  # proposed there
    bars: list[Candidate]  # from persistence on the points as they are, whether real or not


def search(
    sample: Sample,
    choices: Choices,
    tests: int = 1,
    reviewed: Callable[[Candidate], Candidate] = lambda candidate: candidate,
) -> Search:
    """This is one of so many `tests` that share alpha. A real one is `reviewed` once more."""
    points, graph, circles = sample.points, sample.graph, list[Candidate]()
    bars: list[Candidate] = []
    while True:
        candidates = [
            replace(c, p_value=min(c.p_value * tests, 1.0))
            for c in proposals(points, graph, sample.rows, choices)
        ]
        candidates = [reviewed(c) if c.is_real(choices.alpha) else c for c in candidates]
        bars = bars if circles else [c for c in candidates if c.view == "raw" and not c.flaw]
        further = _chosen(candidates, circles, sample.graph, graph.points, choices.alpha)
        if not further:
            return Search(sample, circles, graph.points, candidates, bars)
        circles += further
        points = unexplained(sample.graph.points, circles)
        enough = len(circles) >= (choices.count or np.inf)
        if enough or points.shape[1] < 2 or circles[0].found_by == "steps":
            return Search(sample, circles, points, [], bars)
        graph = NeighborGraph(points)


def _chosen(
    candidates: list[Candidate],
    known: list[Candidate],
    graph: NeighborGraph,
    left: NDArray[np.float64],
    alpha: float,
) -> list[Candidate]:
    """The real circles that do not follow from others, those that explain and close best first."""
    real = [candidate for candidate in candidates if candidate.is_real(alpha)]
    # A closed sequence accounts for every point; other holes are where it passes near itself.
    if loops := [c for c in real if c.found_by == "steps" and not known]:
        return loops
    offers = [c for c in real if c.found_by != "steps"]
    chosen: list[Candidate] = []
    for offer in sorted(
        offers, key=lambda c: -(share(left, c, 1) + share(left, c, 8)) * (1 + c.closure)
    ):
        if _is_new(offer, known + chosen, graph) and not _is_minor(
            offer, known + chosen, graph.points
        ):
            alike = [c for c in offers if agreement(offer.turns, c.turns)[0] > thresholds.PREDICTED]
            # The same circle in a plane owes nothing to the choice of landmarks.
            flat = [c for c in alike if c.plane is not None and same_class(offer.turns, c.turns)]
            best = flat[0] if flat and offer.plane is None else offer
            chosen.append(replace(best, p_value=min(c.p_value for c in alike)))
    return chosen


def _is_new(circle: Candidate, known: list[Candidate], graph: NeighborGraph) -> bool:
    if not follows(circle.turns, known):
        return True
    if circle.found_by != "persistence" or any(same_class(circle.turns, c.turns) for c in known):
        return False
    # Loops that merely touch can pass for functions of each other, but they wind apart.
    phasors = graph.phasors(columns([*known, circle]))
    if np.abs(phasors[:, -1]).min() < thresholds.PREDICTED:
        return False  # round a vortex, any angle winds apart
    windings = graph.windings(np.angle(phasors) / (2 * np.pi))[0]
    return bool(np.linalg.matrix_rank(windings.T @ windings) > len(known))


def share(points: NDArray[np.float64], circle: Candidate, order: int = 3) -> float:
    """Of the variance, that harmonics of the angle explain; rounded, so that ties are ties."""
    points = points[:_COMPARED, : thresholds.DIMENSIONS]
    order = orders_for(len(points) / thresholds.ROWS_PER_TERM, 1, range(1, order + 1))[-1]
    return round(explained(points, circle.turns[:_COMPARED, None], order), 7)


def _is_minor(circle: Candidate, known: list[Candidate], points: NDArray[np.float64]) -> bool:
    """Whether it is one of a tail of ever weaker circles, as the constituents of a tide are."""
    if not known or circle.plane is None:
        return False
    before, after = (_residuals(points, some) for some in (known, [*known, circle]))
    gain = before.var(axis=0).sum() - after.var(axis=0).sum()
    rival = np.linalg.eigvalsh(after.T @ after / len(after))[-2:].sum()
    return bool(
        gain < thresholds.MINOR * share(points, known[0]) and rival > thresholds.MINOR * gain
    )


def _residuals(points: NDArray[np.float64], circles: list[Candidate]) -> NDArray[np.float64]:
    points, turns = points[:, : thresholds.DIMENSIONS], columns(circles)
    order = orders_for(len(points) / thresholds.ROWS_PER_TERM / 2, len(circles), (1, 3, 5, 8))[-1]
    return points - fit_series(points, turns, fourier_modes(len(circles), order))(turns)


def unexplained(points: NDArray[np.float64], circles: list[Candidate]) -> NDArray[np.float64]:
    """The residuals' principal components, with their parts outwards from each circle apart.

    A doughnut's tube lies in no one plane of the data, but does in the plane that follows its core.
    """
    left, outwards = _residuals(points, circles), []
    for circle in circles:
        first = waves(circle.turns[:, None], fourier_modes(1, 1))
        radial = first[:, 1:] @ np.linalg.lstsq(first, points[:, : left.shape[1]])[0][1:]
        radial /= np.maximum(np.linalg.norm(radial, axis=1, keepdims=True), 1e-12)
        outwards.append(np.vecdot(left, radial))
        left = left - outwards[-1][:, None] * radial
    left = np.c_[left, *outwards]
    left -= left.mean(axis=0)
    variances, axes = leading_eigenvectors(left.T @ left / len(left), thresholds.DIMENSIONS)
    left = left @ axes[:, variances > 1e-8]  # what is smaller is the series' own error
    return left * skew_signs(left) / np.sqrt(variances.sum() or 1)


def guesses(found: Search, count: int, choices: Choices) -> list[Candidate]:
    """Up to `count` further angles, each the likeliest ring in what the others leave."""
    known, left, rejected = list(found.circles), found.left, found.rejected
    # Where bars have proved real, those beside them are better guesses than any ring.
    for bar in found.bars if any(c.found_by == "persistence" for c in known) else []:
        if len(known) < len(found.circles) + count and _is_new(bar, known, found.sample.graph):
            known.append(bar)
            left, rejected = unexplained(found.sample.graph.points, known), []
    while len(known) < len(found.circles) + count and left.shape[1] >= 2:
        rejected = rejected or proposals(left, NeighborGraph(left), found.sample.rows, choices)
        if (guess := _likeliest(left, rejected, known)) is None:
            break
        known.append(guess)
        left, rejected = unexplained(found.sample.graph.points, known), []
    return known[len(found.circles) :]


def _likeliest(
    points: NDArray[np.float64], candidates: list[Candidate], known: list[Candidate]
) -> Candidate | None:
    """Fit a ring from each class of candidates, and from each plane of the leading four axes."""
    points = np.ascontiguousarray(points[:, : min(model_width(len(points)), _GUESSED)])
    white = whitened(points)
    axes = combinations(range(min(white.shape[1], 4)), 2)
    starts: list[Candidate] = []
    for start in [
        *sorted(candidates, key=lambda c: c.p_value if c.found_by == "steps" else 1),
        *(Candidate(turns_of(white[:, pair]), "plane", "plane") for pair in axes),
    ]:
        if not any(same_class(start.turns, other.turns) for other in starts):
            starts.append(start)
    starts = [start for start in starts if not follows(start.turns, known)] or starts
    if not starts or starts[0].found_by == "steps":
        return starts[0] if starts else None

    def fitted(start: Candidate) -> tuple[float, Candidate]:
        fit = fit_from(points[:_COMPARED], start.turns[:_COMPARED, None], 1, None)
        white = points @ fit.in_span()[0]
        turns = fit.turns[nearest(white, white[:_COMPARED], 1)[0][:, 0]]
        found, squares = fit.infer(points, turns)
        likelihood = round(float(fit.log_likelihood(found, squares).mean()), 6)
        return likelihood, replace(start, turns=found.modes[:, 0])

    best = max(parallel_map(fitted, starts), key=lambda pair: pair[0])[1]
    # The evidence is that of the tested candidate in its class, if there is one.
    alike = [c for c in candidates if same_class(best.turns, c.turns)]
    witness = min(alike, key=lambda c: c.p_value, default=replace(best, p_value=1.0, flaw=""))
    return replace(best, p_value=witness.p_value, flaw=witness.flaw)
