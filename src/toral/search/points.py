"""From unordered points to a fitted torus: sample, propose, test, choose, reduce and fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from toral.model.ensembles import Ensembles
from toral.model.fourier import supported_order
from toral.model.groups import group_means
from toral.model.points import PointModel
from toral.model.torus.em import MAX_FIT_ORDER, Fit, fit_at, fit_model
from toral.model.torus.fitting import Anchors, fit_patch
from toral.model.torus.model import Patch, Torus
from toral.model.tuning_curves import explained_share, nyquist_order
from toral.search.candidate import Candidate, angles_of
from toral.search.clusters import search_clusters
from toral.search.diagram import Diagram, diagram_of
from toral.search.findings import NOTHING_TURNS, Finding, findings_of
from toral.search.graph import NeighborGraph
from toral.search.options import SearchOptions
from toral.search.pinned import pinned_circles
from toral.search.ring_residuals import variance_share
from toral.search.rings import RingSearch, reduced_basis
from toral.search.sample import Draw, Sample, model_width, sample_of

STAGES = 3
MAX_ERROR_RATIO = 2.0  # on held-out rows, in any component, of a refit to its proposal
MAX_ENERGY_RATIO = 2.0  # the same for the Dirichlet energy of any angle
_ROUNDING = 1e-9


@dataclass(frozen=True)
class PointsFit:
    torus: Torus | Ensembles
    residual_unit: NDArray[np.float64] | float  # the median distance of a point from it
    offsets: NDArray[np.float64] | None  # of the groups
    findings: list[Finding]  # the torus's angles come first
    views: list[str]  # of each angle that turns
    diagram: Diagram
    rows_depend: bool  # on their neighbours

    @property
    def model(self) -> PointModel:
        has_clusters = any(
            finding.cluster is not None for finding in self.findings[: self.torus.rank]
        )
        return PointModel(self.torus, self.residual_unit, self.offsets, has_clusters=has_clusters)


def fit_points(
    data: NDArray,
    draw: Draw,
    groups: NDArray[np.intp] | None,
    has_features: bool,
    options: SearchOptions,
    announce: Callable[[str], None],
) -> PointsFit:
    """`data` are Euclidean, and only the drawn rows are read. `groups` count from 0."""
    announce("Searching")
    offsets, share = None, options.share
    if groups is not None:
        offsets = group_means(data, groups)
        data = data - offsets[groups]
    least = options.landmarks if isinstance(options.landmarks, int) else 0
    sample = sample_of(data, draw, least, has_features)
    if options.pins_view:
        clusters = None
        searches = [RingSearch(sample, replace(options, landmarks=None, scale=None), share)]
        chosen = [pinned_circles(searches[0], options)]
    else:
        clusters, searches = search_clusters(data, sample, options, share)
        chosen = _as_many_as_asked(searches, options.count)

    announce("Fitting the model")
    patches, angles, others = list[Patch](), list[Finding](), list[Finding]()
    distances = []
    for index, found in enumerate(searches):
        rows = found.sample.rows[: len(found.sample.graph.points)]
        shared = None if groups is None or clusters is not None else groups[rows]
        part, (circles, anchors) = (
            found.sample,
            _anchors(found.sample, chosen[index], shared, options),
        )
        patch, turns, own, shifts = fit_patch(
            data, part.rows, part.space, part.points, anchors, shared
        )
        circles = [replace(c, turns=turns[: len(rows), j]) for j, c in enumerate(circles)]
        distances.append(own)
        patches.append(replace(patch, columns=len(angles) + patch.columns))
        values, chosen[index] = data[rows], circles
        if offsets is not None and shifts is not None:
            offsets[: len(shifts)] += shifts
            values = values - shifts[shared]
        findings = findings_of(
            circles, found.circles + found.others, options.alpha, partial(_share_of, values)
        )
        if clusters is not None:
            findings = [replace(finding, cluster=index) for finding in findings]
        angles, others = angles + findings[: len(circles)], others + findings[len(circles) :]

    announce("Drawing the diagram")
    rank = options.count or len(angles)
    return PointsFit(
        Torus(rank, clusters, tuple(patches)),
        float(np.median(np.concatenate(distances))),
        offsets,
        angles + [NOTHING_TURNS] * (rank - len(angles)) + others,
        [circle.view for circles in chosen for circle in circles],
        diagram_of(searches, chosen, rank, options),
        sample.rows_depend,
    )


def _share_of(values: NDArray, circle: Candidate) -> float:
    return explained_share(values, circle.turns, nyquist_order(circle.turns))


def _as_many_as_asked(searches: list[RingSearch], count: int | None) -> list[list[Candidate]]:
    """Each cluster's circles: those that are real, cut down or made up to the number asked for."""
    n_real = [len(found.circles) for found in searches]
    if count is None:
        return [found.circles for found in searches]
    for found in searches:
        found.guess(len(found.circles) + count - sum(n_real))
    ranked = sorted(
        (place >= n_real[index], place, -variance_share(points, circle) * len(points), index)
        for index, points in enumerate(found.sample.graph.points for found in searches)
        for place, circle in enumerate(searches[index].circles)
    )
    taken = [index for *_, index in ranked[:count]]
    return [found.circles[: taken.count(index)] for index, found in enumerate(searches)]


def _anchors(
    sample: Sample,
    circles: list[Candidate],
    groups: NDArray[np.intp] | None,
    options: SearchOptions,
) -> tuple[list[Candidate], Anchors | None]:
    """The circles as a reduced basis, and their angles on the graph's points."""
    if not circles:
        return [], None
    graph, k = sample.graph, len(circles)
    # Guesses beside real circles are neither reduced nor refined, so that they spoil nothing.
    sure = next((j for j, c in enumerate(circles) if not c.is_significant(options.alpha)), 0) or k
    if circles[0].proposer == "columns":  # Angles that were given stay as they are.
        width = sample.points.shape[1]
        return circles, Anchors(angles_of(circles), width, 2, keeps_zero=options.are_dihedrals)
    circles = reduced_basis(circles[:sure], graph) + circles[sure:]
    turns, width = angles_of(circles), model_width(len(graph.points), k)
    if circles[0].proposer == "steps":
        return circles, Anchors(turns, width, neighbors=2, are_exact=True)
    # Rows whose ring shows only among the features fill a cone, which no torus fits.
    refines = (
        options.refine
        and circles[0].proposer != "features"
        and sure < min(width, sample.points.shape[1])
    )
    fit = _refined(sample, turns[:, :sure], width, groups) if refines else None
    return circles, Anchors(turns, width, max(graph.neighbors.shape[1] // 2, 2), refined=fit)


def _refined(
    sample: Sample, turns: NDArray[np.float64], width: int, groups: NDArray[np.intp] | None
) -> Fit | None:
    """None if its angles are far rougher than the proposed ones, or fit held-out rows far worse.

    On a shape that is no torus, such as a ring with a tail, they wind about to cover the rest.
    """
    graph = sample.graph

    def harmonic() -> NDArray[np.float64]:
        """The harmonic angles of the same classes, which do not depend on the proposer."""
        return np.column_stack([angle - graph.hodge(angle)[1] for angle in turns.T])

    fit = fit_model(np.ascontiguousarray(graph.points[:, :width]), turns, harmonic, groups)
    energies = [graph.gram(angles).diagonal() for angles in (turns, fit.turns)]
    if (energies[1] > MAX_ENERGY_RATIO * energies[0]).any():
        return None
    before, after = (_held_out_error(fit.points, angles, graph) for angles in (turns, fit.turns))
    return fit if (after < MAX_ERROR_RATIO * before + _ROUNDING).all() else None


def _held_out_error(points: NDArray, turns: NDArray[np.float64], graph: NeighborGraph) -> NDArray:
    """In each component: of a series fitted to every other row, at the others' neighbours' angles.

    A row's own angle would be whichever fits it best, however rough that makes the angle.
    """
    order = supported_order(len(points) / 2, turns.shape[1], MAX_FIT_ORDER)
    series = fit_at(points[::2], turns[::2], order).series
    around = np.exp(2j * np.pi * turns)[graph.neighbors[1::2, 1:]].sum(axis=1)
    return np.asarray(np.square(points[1::2] - series(np.angle(around) / (2 * np.pi))).mean(axis=0))
