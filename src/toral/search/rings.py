"""The search of a sample of points for rings, and the reduction of their lattice."""

from dataclasses import replace
from typing import Any

import numpy as np

from toral.lattice.reduction import reduce_lattice
from toral.search.candidate import MINOR, Candidate, angles_of
from toral.search.detectors.columns import Columns
from toral.search.detectors.features import Features
from toral.search.detectors.loops import Loops
from toral.search.detectors.planes import Planes, PlanesOfFew
from toral.search.detectors.sequences import Sequences
from toral.search.evidence.table import AlphaShare
from toral.search.graph import NeighborGraph
from toral.search.greedy import Detector, Search
from toral.search.options import SearchOptions
from toral.search.ring_residuals import Review, RingResiduals, unexplained
from toral.search.sample import Sample

# Of two that find the same circle, the earlier gives the better angle.
DETECTORS = (Columns(), Sequences(), Planes(), PlanesOfFew(), Loops(), Features())

# A ring is minor if it fails both of these, and so does every weaker one.
MIN_SHARE_OF_STRONGEST = 1 / 3  # of that ring's variance
MIN_LEAD_OVER_RESIDUAL = 3.0  # over the variance in the two leading dimensions of what is left
MIN_TAIL = 2  # such rings: one alone is just a faint ring

IN_A_TAIL = "It is real, but one of a tail of ever weaker circles."


class RingSearch(Search[RingResiduals]):
    """It is run as it is made."""

    def __init__(
        self,
        sample: Sample,
        options: SearchOptions,
        share: AlphaShare,
        review: Review | None = None,
    ) -> None:
        super().__init__(RingResiduals(sample, options, review, sample.points), DETECTORS, share)
        self.sample, self._takes_all = sample, options.count is not None
        self._n_ranked, self._leading = 0, list[Candidate]()
        self.run(options.count or 0)
        if len(tail := self.circles[len(self.major) :]) >= MIN_TAIL:
            self.others += [ring.passed_over_as(MINOR, IN_A_TAIL) for ring in tail]
            self.circles = self.major

    @property
    def major(self) -> list[Candidate]:
        if self._n_ranked != len(self.circles):
            self._n_ranked, self._leading = len(self.circles), self._before_tail()
        return self._leading

    @property
    def _has_sequence(self) -> bool:
        """A closed one accounts for every point; other holes are where it passes near itself."""
        return bool(self.circles) and self.circles[0].proposer == "steps"

    def _is_complete(self, count: int, residuals: RingResiduals) -> bool:
        return self._has_sequence or super()._is_complete(count, residuals)

    def _is_duplicate(
        self, circle: Candidate, detector: Detector[RingResiduals, Any], residuals: RingResiduals
    ) -> bool:
        if self._has_sequence and not residuals.subtracted:
            return True
        return super()._is_duplicate(circle, detector, residuals)

    def _before_tail(self) -> list[Candidate]:
        """Up to the last that is near the strongest, or that stands clear of all that is left.

        A ring that passes its test is never faint beside the noise, so `is_faint` does not serve.
        Two methyl groups count beside a backbone, and the endless constituents of a tide do not.
        """
        for count in range(len(self.circles), 1, -1):
            first, *_, last = rings = self.circles[:count]
            if self._takes_all or last.plane is None or last.proposer == "columns":
                return rings
            before, after = (unexplained(self.sample.graph.points, r) for r in (rings[:-1], rings))
            gain = before.var(axis=0).sum() - after.var(axis=0).sum()
            rival = np.linalg.eigvalsh(after.T @ after / len(after))[-2:].sum()
            if gain >= min(MIN_SHARE_OF_STRONGEST * first.variance, MIN_LEAD_OVER_RESIDUAL * rival):
                return rings
        return self.circles[:1]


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
