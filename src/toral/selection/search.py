"""Choose among the circles that the views propose for one sample."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from toral.model.series import explained, fit_series, fourier_modes, orders_for
from toral.selection.choices import Choices
from toral.selection.circles import Circle, bars_of, circles_of
from toral.selection.evidence import bar_surprise
from toral.selection.graph import NeighborGraph
from toral.selection.independence import combination, degree, follows, independent
from toral.selection.named import named_circles
from toral.selection.proposals import COMPARED, SCORED, Proposals
from toral.selection.rings import tube_around
from toral.selection.sample import Sample
from toral.selection.space import leading_eigenvectors, skew_signs
from toral.selection.views import raw_view

# On a thin shape any parametrisation fits well, so only a clear gain may displace an angle, and
# only a large one may displace that of a plane, which owes nothing to the choice of landmarks.
_TOLERATED, _CLEAR, _LARGE = 0.1, 0.99, 0.93
_CONTINUOUS = 0.5  # the closure of an angle without jumps
_LEFT_OVER = 0.25  # a smaller share of the variance is not searched again


class Search:
    """Runs the views when made; `circles` are then those that chance does not explain."""

    def __init__(self, sample: Sample, choices: Choices) -> None:
        self.sample, self.choices, self.graph = sample, choices, sample.graph
        self._proposals = proposals = Proposals(sample.points, sample.graph, choices)
        self.share, self.with_bar = proposals.share, proposals.with_bar
        self.bars = (proposals.views or [bars_of(raw_view("raw", self.graph.points, 400))])[0]
        self._spare: list[Circle] = []
        if choices.names_bars:
            self.circles = named_circles(proposals, sample.space.unit)
            return
        self.circles = _chosen(proposals)
        while self._may_hide_more() and (further := self._further()):
            known = len(self.circles)
            self.circles = independent(sorted(self.circles + further, key=self.share, reverse=True))
            if len(self.circles) <= known:
                break

    def doubtful(self, count: int) -> list[Circle]:
        """Up to `count` of the best further angles, although chance could explain them."""
        proposals, wanted = self._proposals, len(self.circles) + count
        groups = [
            circles_of(bars, bar_surprise(bars.diagram)[0][:wanted].tolist(), self.graph)
            for bars in proposals.views
        ]
        guesses = [*proposals.vetted, *self._spare, *(c for group in groups for c in group)]
        guesses.sort(key=lambda c: (c.p_value > self.choices.promising, -self.share(c)))

        def completed(further: list[Circle]) -> list[Circle]:
            chosen = list(self.circles)
            for guess in further:
                if len(chosen) < wanted and not follows(guess, chosen):
                    chosen.append(guess)
            return chosen

        # The best angles of several views may fit together worse than those of one.
        options = [completed(guesses), *(completed(group) for group in groups)]
        misfits = [_misfit(o, self.graph) if len(o) == len(options[0]) > 0 else 2 for o in options]
        best = int(np.argmin(misfits))
        return options[best if misfits[best] < _LARGE * misfits[0] else 0][len(self.circles) :]

    def _may_hide_more(self) -> bool:
        return (
            self.choices.view == "auto"
            and 0 < len(self.circles) < (self.choices.count or np.inf)
            and not self.circles[0].stepped
        )

    def _further(self) -> list[Circle]:
        """Circles in what the known ones leave unexplained, such as a second turning object."""
        points, turns = self.graph.points, np.column_stack([c.turns for c in self.circles])
        order = orders_for(len(points) / 16, turns.shape[1], (1, 3, 5, 8))[-1]
        left = points - fit_series(points, turns, fourier_modes(turns.shape[1], order))(turns)
        if len(self.circles) == 1 and points.shape[1] > 2 and (tube := self._tube(left)):
            return [tube]
        variances, axes = leading_eigenvectors(left.T @ left / len(left), SCORED)
        if variances.sum() < _LEFT_OVER or len(variances) < 2:
            return []
        left = left @ axes
        left *= skew_signs(left)
        # The two searches share one allowance for false alarms.
        choices = replace(self.choices, alpha=self.choices.alpha / 4, count=None)
        proposals = Proposals(left, NeighborGraph(left), choices)

        def lifted(circle: Circle) -> Circle:
            chance = min(4 * circle.p_value, 1.0)
            return replace(proposals.with_bar(circle), p_value=chance, plane=None, stepped=False)

        if self.choices.count is not None:
            self._spare += [lifted(c) for c in proposals.vetted if c.p_value <= choices.promising]
        further: list[Circle] = []
        for circle in _chosen(proposals):
            if not follows(circle, self.circles + further):
                further.append(lifted(circle))
        return further

    def _tube(self, left: NDArray[np.float64]) -> Circle | None:
        tube = tube_around(self.circles[0], left, self.graph)
        # Two ridges along the core also make a ring, whose angle is the core's or its opposite.
        multiples = [replace(tube, turns=times * tube.turns) for times in (1, 2)]
        if tube.p_value > self.choices.promising or any(
            follows(c, self.circles) for c in multiples
        ):
            return None
        self._spare.append(tube)
        return tube if tube.p_value <= self.choices.alpha else None


def _chosen(proposals: Proposals) -> list[Circle]:
    """Independent circles that chance does not explain, those that explain most first."""
    alpha = proposals.choices.alpha
    real = [circle for circle in proposals.vetted if circle.p_value <= alpha]
    # A closed sequence accounts for every point; other holes are where it passes near itself.
    if loops := [circle for circle in real if circle.stepped]:
        return loops
    circles = [_straightened(_root(circle, proposals), proposals) for circle in independent(real)]
    circles = _improved(independent(circles), proposals)
    circles = independent(sorted(circles, key=proposals.share, reverse=True))
    # Circles that merely touch can pass for functions of each other, but they have a bar each.
    raw = proposals.raw
    if len(raw) > len(circles) and all(circle.p_value <= alpha / 2 for circle in raw):
        circles = raw
    return sorted(circles, key=proposals.share, reverse=True)


def _root(circle: Circle, proposals: Proposals) -> Circle:
    """The angle of which this is a harmonic, if any. Its hole may be blurred, but must be there."""
    for other in sorted(proposals.vetted, key=proposals.share, reverse=True):
        # It must add variance of its own: among a few crowded wells, multiples agree by chance.
        if proposals.share(other) <= 1.1 * proposals.share(circle):
            break
        weights = combination(circle, [other])
        # On a Möbius band, half the angle shows in a plane, but jumps along the middle.
        if weights is not None and weights[0] > 1 and proposals.closure(other) > _CONTINUOUS:
            return replace(other, p_value=min(other.p_value, circle.p_value))
    return circle


def _straightened(circle: Circle, proposals: Proposals) -> Circle:
    """The same circle in a plane that fits better, although too few points prove its ring there."""
    for ring in [] if circle.plane is not None else proposals.vetted:
        if (
            ring.plane is not None
            and all(proposals.share(ring, n) > proposals.share(circle, n) for n in (1, 3))
            and follows(ring, [circle])
            and abs(degree(ring, circle)) == 1
        ):
            return replace(ring, p_value=circle.p_value)
    return circle


def _improved(circles: list[Circle], proposals: Proposals) -> list[Circle]:
    """Swap in other angles that span the same lattice, wherever the data fits them better."""
    if not circles:
        return []
    least = _misfit(circles, proposals.graph)
    for other in proposals.vetted:
        if other.p_value > proposals.choices.promising:
            continue
        if (weights := combination(other, circles)) is None:
            continue
        chance = min(other.p_value, max(circles[j].p_value for j in np.flatnonzero(weights)))
        for j in np.flatnonzero(np.abs(weights) == 1):
            trial = [*circles[:j], replace(other, p_value=chance), *circles[j + 1 :]]
            gain = _LARGE if other.plane is None and circles[j].plane is not None else _CLEAR
            if (left := _misfit(trial, proposals.graph)) < gain * least:
                circles, least = trial, left
                break
    return circles


def _misfit(circles: list[Circle], graph: NeighborGraph) -> float:
    points = graph.points[:COMPARED, :SCORED]
    turns = np.column_stack([circle.turns[:COMPARED] for circle in circles])
    order = orders_for(len(points) / 8, len(circles), (2, 3))[-1]
    return 1 - explained(points, turns, order) + _TOLERATED
