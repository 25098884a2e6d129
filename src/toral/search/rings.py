"""One round of the search among points: each proposer's rings, with the evidence for them.

Half of the rows propose and the other half test, so the search itself cannot make evidence. Where
they are too few to split, the null is simulated through the same search.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from toral.geometry.neighbors import nearest
from toral.model.fourier import explained
from toral.model.space import MAX_MODEL_DIMENSIONS
from toral.model.torus.chart import in_plane, plane_for
from toral.runtime.threads import parallel_map
from toral.search import vetoes
from toral.search.agreement import same_class
from toral.search.candidate import Candidate
from toral.search.dependence import is_closed, is_path, radial_autocorrelation_time
from toral.search.evidence import (
    cluster_ring,
    empty_loop,
    even_steps,
    feature_ring,
    hollow_plane,
    hollow_plane_few,
)
from toral.search.evidence.table import (
    CLUSTER_RING,
    EMPTY_LOOP,
    EVEN_STEPS,
    FEATURE_RING,
    HOLLOW_PLANE,
    HOLLOW_PLANE_FEW,
    AlphaShare,
    Test,
)
from toral.search.graph import NeighborGraph
from toral.search.options import SearchOptions
from toral.search.proposers import features
from toral.search.proposers.cluster_centres import cluster_centres
from toral.search.proposers.persistence import Bars
from toral.search.proposers.planes import most_ring_like_planes, ring_planes, turns_of, whitened
from toral.search.proposers.sequence import loop_through
from toral.search.sample import MAX_GRAPH_ROWS, MIN_ROWS_TO_SPLIT
from toral.search.views import linear_views, view_of

MAX_DIMENSIONS_OF_FEW = 4  # in more, a few points always have some hollow plane
N_RUNS = 8  # of consecutive rows, which propose and test in turn, since neighbours are alike
SCREENING_LEVEL = 0.05  # the p-value on the proposing rows beyond which a ring is not worth a test
OVERFIT_PER_DIMENSION = 1.0  # in nats: what a plane's screening p-value gains there by chance
MAX_PROPOSED_GAP = 0.44  # in turns: with a wider one, the centre lies beside the points
MAX_RADIUS_VARIATION = 0.3  # relative, for a loop to be a plane's hole; a square's is less
MIN_CLOSING_BAR = 2.9  # death over birth: tight clumps leave the graph open, but close such a bar


@dataclass(frozen=True, eq=False)
class Proposal:
    """A ring with the raw outcome of its test, before alpha is shared out."""

    turns: NDArray[np.float64]  # at each point of the graph
    proposer: str
    test: Test
    raw_p_value: float
    screening_p_value: float = 0.0  # on the rows that proposed it, which only ranks proposals
    view: str = "plane"
    plane: NDArray[np.float64] | None = None
    closed: bool = False  # its proposer has shown a loop of near points
    veto: str | None = None  # None until the graph has been inspected


@dataclass(frozen=True, eq=False)
class Round:
    points: NDArray[np.float64]
    graph: NeighborGraph  # of the first of the points
    rows: NDArray[np.intp]  # the points' numbers in the data
    features: NDArray | None = None  # these three as in `Sample`, and only in the first round
    shuffled: NDArray[np.float64] | None = None
    ica_surrogates: NDArray[np.float64] | None = None
    are_residuals: bool = False  # If so, only long bars are worth a test.


# For rows in time: the least raw p-value that a proposal's passes can bear out, and any veto.
Review = Callable[[Proposal], tuple[float, str]]


def model_width(n_rows: int, n_angles: int = 1) -> int:
    """How many principal components so many rows can support."""
    return max(min(int(np.sqrt(n_rows)), MAX_MODEL_DIMENSIONS), 2 * n_angles + 1)


def ring_candidates(
    data: Round, options: SearchOptions, share: AlphaShare, review: Review | None = None
) -> list[Candidate]:
    """Those that were tested, and then those that were only proposed."""
    graph, order = data.graph, np.argsort(data.rows[: len(data.graph.points)])
    if len(data.points) < MIN_ROWS_TO_SPLIT:
        tested, untested = _planes_of_few(data.points), list[Proposal]()
    else:
        tested, untested = _screened(_on_halves(data, options))
    tested += _clusters(graph)
    tests = [proposal.test for proposal in tested]
    # These take their part of alpha whether or not they then have a ring to offer.
    if options.view != "plane" and even_steps.applies(graph):
        tests.append(EVEN_STEPS)
    if data.features is not None and features.applies(*data.features.shape):
        tests.append(FEATURE_RING)
    shares = share.among(tests)
    if EVEN_STEPS in shares:
        tested += _sequence(graph, order, shares[EVEN_STEPS])
    if FEATURE_RING in shares and data.features is not None:
        tested += _features(data.features, order)

    # The rings that span the most variance are the likeliest to be real.
    ranked = sorted(tested, key=lambda p: -round(explained(graph.points, p.turns[:, None], 1), 6))
    own_share: dict[Proposal, AlphaShare] = {}
    for test, part in shares.items():
        rivals = [proposal for proposal in ranked if proposal.test is test]
        own_share |= dict(zip(rivals, part.by_rank(len(rivals)), strict=True))

    def weighed(proposal: Proposal) -> Candidate:
        return _weighed(proposal, graph, order, own_share[proposal], review)

    return parallel_map(weighed, tested) + [
        Candidate(p.turns, p.proposer, view=p.view, plane=p.plane) for p in untested
    ]


def _weighed(
    proposal: Proposal,
    graph: NeighborGraph,
    order: NDArray[np.intp],
    share: AlphaShare,
    review: Review | None,
) -> Candidate:
    raw_p_value, found = proposal.raw_p_value, vetoes.Inspection(proposal.turns)
    veto = (proposal.veto or "") if raw_p_value < share.share else ""
    if proposal.veto is None and raw_p_value < share.share:
        found = vetoes.inspect_ring(proposal.turns, proposal.plane, proposal.closed, graph, order)
        veto = found.veto
    if not veto and raw_p_value <= share.level:
        if _counts_dependent_rows(proposal.test, graph, order, in_time=review is not None):
            time = radial_autocorrelation_time(_plane_of(proposal, graph.points)[order])
            raw_p_value = max(raw_p_value, 1e-300) ** (1 / time)
        if review is not None:
            least, veto = review(proposal)
            raw_p_value = max(raw_p_value, least)
    evidence = share.weigh(proposal.test, raw_p_value, veto)
    return Candidate(
        found.turns,
        proposal.proposer,
        evidence,
        proposal.view,
        proposal.plane,
        found.harmonic_share,
    )


def _counts_dependent_rows(
    test: Test, graph: NeighborGraph, order: NDArray[np.intp], in_time: bool
) -> bool:
    """In time, a loop is weighed by its passes instead. A closed path is a loop as it stands."""
    if test is EMPTY_LOOP:
        return not in_time and is_path(graph, order) and not is_closed(graph, order)
    return test in (HOLLOW_PLANE, HOLLOW_PLANE_FEW) and (in_time or is_path(graph, order))


def _plane_of(proposal: Proposal, points: NDArray[np.float64]) -> NDArray[np.float64]:
    """Its own, or else that in which its angle is most nearly the direction from the centre."""
    if proposal.plane is not None:
        return proposal.plane
    return in_plane(points, plane_for(points[:, : model_width(len(points))], proposal.turns))


def _planes_of_few(points: NDArray[np.float64]) -> list[Proposal]:
    """The plane of the first two principal components, and the best among the first few."""
    proposals = []
    for width in sorted({2, min(points.shape[1], MAX_DIMENSIONS_OF_FEW)}):
        white = whitened(points[:, :width])
        if 2 <= white.shape[1] < len(white) - 1:
            plane = most_ring_like_planes(white[None])[0]
            p_value = hollow_plane_few.p_value(plane, white.shape[1])
            proposals.append(
                Proposal(turns_of(plane), "plane", HOLLOW_PLANE_FEW, p_value, plane=plane)
            )
    return proposals


def _on_halves(data: Round, options: SearchOptions) -> list[Proposal]:
    points, n = data.points, len(data.points)
    in_runs = np.argsort(np.argsort(data.rows[:n])) * N_RUNS // n % 2 == 0
    # Persistence needs points all along a shape, even if the rows trace it just once.
    at_random = np.random.default_rng(options.seed).permutation(n) < min(n // 2, MAX_GRAPH_ROWS)
    half = NeighborGraph(points[at_random])
    around = nearest(data.graph.points, half.points, 2)[0]
    width = min(model_width(n), points.shape[1])
    widths = sorted({min(2**j, width) for j in range(1, width.bit_length() + 1)}, reverse=True)
    views = [] if options.view == "plane" else linear_views(points.shape[1])
    tasks: list[Callable[[], list[Proposal]]] = [
        *(partial(_planes, data, in_runs, m, options.seed) for m in widths),
        *(partial(_bars, data, at_random, half, around, view, options) for view in views),
    ]
    return [proposal for found in parallel_map(lambda task: task(), tasks) for proposal in found]


def _planes(data: Round, proposing: NDArray[np.bool_], width: int, seed: int) -> list[Proposal]:
    """In the first `width` principal components, up to the first that is not promising."""
    proposals, shown = [], slice(len(data.graph.points))
    rng = np.random.default_rng([seed, width])
    for affine_map in ring_planes(data.points[proposing, :width][:MAX_GRAPH_ROWS], rng):
        plane = in_plane(data.points, affine_map)
        radius = hollow_plane.median_radius(plane[proposing])
        screening = hollow_plane.sphere_p_value(plane[proposing], radius)
        if vetoes.widest_gap(turns_of(plane[proposing])) > MAX_PROPOSED_GAP:
            screening = 1.0
        is_promising = screening <= SCREENING_LEVEL
        if is_promising:
            screening = min(screening * np.exp(OVERFIT_PER_DIMENSION * width), SCREENING_LEVEL)
        shuffled = [
            in_plane(p, affine_map) for p in (data.shuffled, data.ica_surrogates) if p is not None
        ]
        p_value, turns = hollow_plane.p_value(plane, proposing, shuffled), turns_of(plane[shown])
        proposals.append(
            Proposal(turns, "plane", HOLLOW_PLANE, p_value, screening, plane=plane[shown])
        )
        if not is_promising:
            break
    return proposals


def _bars(
    data: Round,
    proposing: NDArray[np.bool_],
    half: NeighborGraph,
    around: NDArray[np.intp],
    view: str,
    options: SearchOptions,
) -> list[Proposal]:
    """`half` joins the proposing points, and `around` are the nearest of them to the graph's."""
    bars, proposals = Bars.of(view_of(view, half, options)), []
    points, width = data.points, bars.view.points.shape[1]
    within = points[:, :width]
    for angle in bars.angles(bars.longest(0 if data.are_residuals else 1)):
        birth, death = bars.diagram[angle.row]
        screening, p_value = empty_loop.p_values(
            within[proposing], angle.turns, within[~proposing], death, SCREENING_LEVEL
        )
        # A loop that independent switches leave empty too runs along the edges of their cube.
        if p_value < SCREENING_LEVEL and data.ica_surrogates is not None:
            rows = data.ica_surrogates[: np.count_nonzero(~proposing), :width]
            if_independent = empty_loop.p_values(within[proposing], angle.turns, rows, death, 1)[1]
            p_value = 1.0 if if_independent < SCREENING_LEVEL else p_value
        if p_value < 1:
            p_value = max(p_value, _binary_features_p_value(points, proposing, angle.turns))
        turns = np.angle(np.exp(2j * np.pi * angle.turns)[around].sum(axis=1)) / (2 * np.pi)
        closed = view == "raw" and death > MIN_CLOSING_BAR * birth
        proposals.append(
            Proposal(turns, "persistence", EMPTY_LOOP, p_value, screening, view, closed=closed)
        )
    return proposals


def _binary_features_p_value(
    points: NDArray, proposing: NDArray[np.bool_], turns: NDArray
) -> float:
    """A loop that is the hole of a plane must also pass that plane's test of independence."""
    plane = in_plane(points, plane_for(points[proposing, : model_width(len(points))], turns))
    radii = np.linalg.norm(plane[proposing], axis=1)
    is_round = radii.std() < MAX_RADIUS_VARIATION * radii.mean()
    if not (is_round and same_class(turns_of(plane[proposing]), turns)):
        return 0.0
    return hollow_plane.binary_features_p_value(plane)


def _screened(proposals: list[Proposal]) -> tuple[list[Proposal], list[Proposal]]:
    """Those that count as tested, which are the most promising of each class; and the others."""
    tested: list[Proposal] = []
    for proposal in sorted(proposals, key=lambda p: float(np.float32(p.screening_p_value))):
        repeats = (
            other.test is proposal.test and same_class(proposal.turns, other.turns)
            for other in tested
        )
        if (proposal.screening_p_value <= SCREENING_LEVEL or not tested) and not any(repeats):
            tested.append(proposal)
    return [p for p in proposals if p in tested], [p for p in proposals if p not in tested]


def _clusters(graph: NeighborGraph) -> list[Proposal]:
    if (found := cluster_centres(graph.points)) is None:
        return []
    p_value, veto = cluster_ring.p_value(found.centres), vetoes.inspect_clusters(found)
    return [Proposal(found.turns, "clusters", CLUSTER_RING, p_value, plane=found.plane, veto=veto)]


def _sequence(graph: NeighborGraph, order: NDArray[np.intp], share: AlphaShare) -> list[Proposal]:
    p_value = even_steps.p_value(graph)
    if p_value >= share.share or (loop := loop_through(graph.points)) is None:
        return []
    turns = loop[1].turns
    veto = vetoes.ONE_PATH if vetoes.is_one_path(turns, graph, order) else ""
    return [Proposal(turns, "steps", EVEN_STEPS, p_value, view="local", veto=veto)]


def _features(values: NDArray, order: NDArray[np.intp]) -> list[Proposal]:
    if (ring := features.feature_ring(values[order])) is None:
        return []
    plane, veto = ring.plane[np.argsort(order)], vetoes.inspect_features(ring)
    p_value = feature_ring.p_value(ring)
    return [Proposal(turns_of(plane), "features", FEATURE_RING, p_value, plane=plane, veto=veto)]
