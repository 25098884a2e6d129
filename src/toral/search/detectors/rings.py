"""What the detectors of rings among points share: the vetoes, and the allowance for dependence."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from toral.model.torus.chart import in_plane, plane_for
from toral.search import vetoes
from toral.search.candidate import Candidate
from toral.search.dependence import is_closed, is_path, radial_autocorrelation_time
from toral.search.evidence import cluster_ring
from toral.search.evidence.table import (
    CLUSTER_RING,
    EMPTY_LOOP,
    HOLLOW_PLANE,
    HOLLOW_PLANE_FEW,
    AlphaShare,
)
from toral.search.greedy import Detector, Proposal
from toral.search.ring_residuals import RingResiduals, variance_share
from toral.search.sample import model_width

SCREENING_LEVEL = 0.05  # the p-value on the proposing rows beyond which a ring is not worth a test


class RingDetector(Detector[RingResiduals, Proposal]):
    """The rings are fitted together once all are found, as one torus."""

    def fit(self, candidate: Candidate, residuals: RingResiduals) -> Candidate:
        return replace(candidate, variance=variance_share(residuals.sample.graph.points, candidate))

    def inspected(
        self,
        ring: Candidate,
        raw_p_value: float,
        residuals: RingResiduals,
        share: AlphaShare,
        closed: bool = False,
    ) -> Candidate:
        """Weighed, with any veto of its shape. `closed` if its proposer has shown a loop."""
        if raw_p_value >= share.share:
            return self.weighed(ring, raw_p_value, residuals, share)
        found = vetoes.inspect_ring(
            ring.turns, ring.plane, closed, residuals.graph, residuals.order
        )
        is_broken = found.veto in (vetoes.GAP, vetoes.OPEN) and ring.plane is not None
        if (
            is_broken
            and (centres := cluster_ring.centres_of(residuals.shown, ring.turns)) is not None
        ):
            p_value = max(raw_p_value, cluster_ring.p_value(centres))
            evidence = share.weigh(CLUSTER_RING, p_value, vetoes.inspect_clusters(centres))
            return replace(ring, evidence=evidence)
        # An angle of the residuals must be continuous on the points themselves too.
        if residuals.subtracted and vetoes.has_vortex(residuals.sample.graph, found.turns):
            found = replace(found, veto=found.veto or vetoes.FILLED)
        ring = replace(ring, turns=found.turns)
        if not found.veto:  # One that closes well outranks a shadow's.
            ring = replace(
                ring, merit=spanned_variance(residuals.shown, ring) * (1 + found.harmonic_share)
            )
        return self.weighed(ring, raw_p_value, residuals, share, found.veto)

    def weighed(
        self,
        ring: Candidate,
        raw_p_value: float,
        residuals: RingResiduals,
        share: AlphaShare,
        veto: str = "",
    ) -> Candidate:
        """With its evidence, once rows that depend on each other count for less."""
        veto = veto if raw_p_value < share.share else ""
        if not veto and raw_p_value <= share.level:
            if self._counts_dependent_rows(residuals):
                plane = _plane_of(ring, residuals.graph.points)[residuals.order]
                raw_p_value = max(raw_p_value, 1e-300) ** (1 / radial_autocorrelation_time(plane))
            if residuals.review is not None:
                least, veto = residuals.review(ring)
                raw_p_value = max(raw_p_value, least)
        return replace(ring, evidence=share.weigh(self.tests[0], raw_p_value, veto))

    def _counts_dependent_rows(self, residuals: RingResiduals) -> bool:
        """In time, a loop is weighed by its passes instead. A closed path needs no allowance.

        A loop's test counts rows in small balls, which dependence inflates only if successive rows
        are neighbours. Rows that are merely listed part by part are not.
        """
        graph, order, in_time = residuals.graph, residuals.order, residuals.review is not None
        if self.tests[0] is EMPTY_LOOP:
            return not in_time and is_path(graph, order) and not is_closed(graph, order)
        return self.tests[0] in (HOLLOW_PLANE, HOLLOW_PLANE_FEW) and (
            in_time or residuals.sample.rows_depend or is_path(graph, order)
        )


def spanned_variance(points: NDArray[np.float64], ring: Candidate) -> float:
    """The first harmonic counts twice, so that a round ring outranks a folded one."""
    return variance_share(points, ring, 1) + variance_share(points, ring)


def _plane_of(ring: Candidate, points: NDArray[np.float64]) -> NDArray[np.float64]:
    """Its own, or else that in which its angle is most nearly the direction from the centre."""
    if ring.plane is not None:
        return ring.plane
    return in_plane(points, plane_for(points[:, : model_width(len(points))], ring.turns))
