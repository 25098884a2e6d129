"""The likeliest further ring, where more angles are asked for than the evidence supports."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from toral.geometry.neighbors import nearest
from toral.model.runs import compared_rows
from toral.model.torus.em import fit_at, fit_from
from toral.runtime.threads import parallel_map
from toral.search.agreement import same_class
from toral.search.candidate import Candidate, best_evidence
from toral.search.proposers.planes import turns_of, whitened
from toral.search.sample import model_width
from toral.search.span import lies_in_span

MAX_GUESS_DIMENSIONS = 12  # principal components, beyond which a guess is likelier only by chance
N_STARTING_AXES = 4  # the leading components, of which each pair is a start


def likeliest_ring(
    points: NDArray[np.float64], candidates: list[Candidate], known: list[Candidate]
) -> Candidate | None:
    """Fit a ring from each start. Its evidence is that of a tested candidate of its class."""
    points = np.ascontiguousarray(points[:, : min(model_width(len(points)), MAX_GUESS_DIMENSIONS)])
    starts, rows = _starts(points, candidates, known), compared_rows(len(points))
    if not starts or starts[0].proposer == "steps":
        return starts[0] if starts else None

    def fitted(start: Candidate) -> tuple[float, Candidate]:
        fit = fit_from(fit_at(points[rows], start.turns[rows, None], 1))
        white = points @ fit.in_span()[0]
        posterior, squares = fit.infer(points, fit.turns[nearest(white, white[rows], 1)[0][:, 0]])
        likelihood = round(float(fit.log_likelihood(posterior, squares).mean()), 6)
        return likelihood, replace(start, turns=posterior.modes[:, 0])

    best = max(parallel_map(fitted, starts), key=lambda pair: pair[0])[1]
    witnesses = [c for c in candidates if same_class(best.turns, c.turns)]
    return replace(best, evidence=best_evidence(witnesses), passed_over=None, rivals=())


def _starts(
    points: NDArray[np.float64], candidates: list[Candidate], known: list[Candidate]
) -> list[Candidate]:
    """One of each class among the candidates and the planes of the leading axes."""
    white = whitened(points)
    pairs = combinations(range(min(white.shape[1], N_STARTING_AXES)), 2)
    planes = [Candidate(turns_of(white[:, pair]), "plane") for pair in pairs]
    starts: list[Candidate] = []
    for start in sorted(candidates, key=lambda c: c.proposer != "steps") + planes:
        if not any(same_class(start.turns, other.turns) for other in starts):
            starts.append(start)
    new = [s for s in starts if not lies_in_span(s, known)]
    return new or starts
