"""Rings that show in a plane.

Half of the rows propose and the other half test, so the search itself cannot make evidence. Where
they are too few to split, the null is simulated through the same search.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from toral.model.torus.chart import in_plane
from toral.runtime.threads import parallel_map
from toral.search.agreement import same_class
from toral.search.candidate import Candidate
from toral.search.detectors.rings import SCREENING_LEVEL, RingDetector, spanned_variance
from toral.search.evidence import hollow_plane, hollow_plane_few
from toral.search.evidence.table import HOLLOW_PLANE, HOLLOW_PLANE_FEW, AlphaShare
from toral.search.proposers.planes import most_ring_like_planes, ring_planes, turns_of, whitened
from toral.search.ring_residuals import RingResiduals
from toral.search.sample import MAX_GRAPH_ROWS, MIN_ROWS_TO_SPLIT, model_width
from toral.search.span import lies_in_span
from toral.search.vetoes import widest_gap

MAX_DIMENSIONS_OF_FEW = 4  # in more, a few points always have some hollow plane
OVERFIT_PER_DIMENSION = 1.0  # in nats: what a plane's screening p-value gains there by chance
MAX_PROPOSED_GAP = 0.44  # in turns: with a wider one, the centre lies beside the points


@dataclass(frozen=True, eq=False)
class Plane:
    ring: Candidate
    affine_map: NDArray[np.float64]
    screening_p_value: float  # on the rows that proposed it, which only ranks proposals


class Planes(RingDetector[Plane]):
    tests = (HOLLOW_PLANE,)

    def propose(self, residuals: RingResiduals) -> list[Plane]:
        """The most promising of each class. The others are the first one's untested rivals."""
        n, width = residuals.points.shape
        if n < MIN_ROWS_TO_SPLIT:
            return []
        width = min(model_width(n), width)
        powers = (2**j for j in range(width.bit_length() - 1, 0, -1) if 2**j < width)
        widths = [width, *filter(residuals.has_subspace, powers)]
        every = [p for some in parallel_map(partial(_planes, residuals), widths) for p in some]
        planes: list[Plane] = []
        for plane in sorted(every, key=lambda p: float(np.float32(p.screening_p_value))):
            repeats = (same_class(plane.ring.turns, other.ring.turns) for other in planes)
            if (plane.screening_p_value <= SCREENING_LEVEL or not planes) and not any(repeats):
                planes.append(plane)
        rivals = tuple(plane.ring for plane in every if plane not in planes)
        if len(planes) > 1:
            planes.sort(key=lambda plane: -spanned_variance(residuals.shown, plane.ring))
        return [replace(p, ring=replace(p.ring, rivals=rivals)) for p in planes[:1]] + planes[1:]

    def test(
        self, proposal: Plane, residuals: RingResiduals, known: list[Candidate], share: AlphaShare
    ) -> Candidate | None:
        sample, affine_map = residuals.sample, proposal.affine_map
        nulls = () if residuals.subtracted else (sample.shuffled, sample.ica_surrogates)
        p_value = hollow_plane.p_value(
            in_plane(residuals.points, affine_map),
            residuals.alternate_runs,
            [in_plane(points, affine_map) for points in nulls if points is not None],
        )
        if p_value < share.share and lies_in_span(proposal.ring, known):
            return None  # which saves its inspection
        return self.inspected(proposal.ring, p_value, residuals, share)


class PlanesOfFew(RingDetector[tuple[Candidate, int]]):
    """The plane of the first two principal components, and the best among the first few."""

    tests = (HOLLOW_PLANE_FEW,)

    def propose(self, residuals: RingResiduals) -> list[tuple[Candidate, int]]:
        """Each with the number of dimensions in which it was sought."""
        points, proposals = residuals.points, []
        if len(points) >= MIN_ROWS_TO_SPLIT:
            return []
        for width in sorted({2, min(points.shape[1], MAX_DIMENSIONS_OF_FEW)}):
            white = whitened(points[:, :width])
            if 2 <= white.shape[1] < len(white) - 1:
                plane = most_ring_like_planes(white[None])[0]
                proposals.append((Candidate(turns_of(plane), "plane", plane=plane), white.shape[1]))
        return sorted(proposals, key=lambda proposal: -spanned_variance(points, proposal[0]))

    def test(
        self,
        proposal: tuple[Candidate, int],
        residuals: RingResiduals,
        known: list[Candidate],
        share: AlphaShare,
    ) -> Candidate | None:
        ring, width = proposal
        if ring.plane is None or lies_in_span(ring, known):
            return None
        # The simulation is slow, so it goes on only if it could make the ring significant.
        if (p_value := hollow_plane_few.p_value(ring.plane, width, enough=1)) < share.share:
            at_best = self.inspected(ring, hollow_plane_few.LEAST_P_VALUE, residuals, share)
            if at_best.is_significant(share.alpha):
                p_value = hollow_plane_few.p_value(ring.plane, width)
        return self.inspected(ring, p_value, residuals, share)


def _planes(residuals: RingResiduals, width: int) -> list[Plane]:
    """In the first `width` principal components, up to the first that chance could explain."""
    proposing = residuals.points[residuals.alternate_runs, :width]
    planes, shown = [], residuals.shown
    rng = np.random.default_rng([residuals.options.seed, width])
    for affine_map in ring_planes(proposing[:MAX_GRAPH_ROWS], rng):
        own, plane = in_plane(proposing, affine_map), in_plane(shown, affine_map)
        screening = hollow_plane.sphere_p_value(own, hollow_plane.median_radius(own))
        if widest_gap(turns_of(own)) > MAX_PROPOSED_GAP:
            screening = 1.0
        if screening <= SCREENING_LEVEL:
            screening = min(screening * np.exp(OVERFIT_PER_DIMENSION * width), SCREENING_LEVEL)
        planes.append(
            Plane(Candidate(turns_of(plane), "plane", plane=plane), affine_map, screening)
        )
        if screening >= SCREENING_LEVEL:
            break
    return planes
