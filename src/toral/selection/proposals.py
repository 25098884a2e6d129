"""Every circle that the views propose for one sample, with the best evidence for its class."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from toral.model.series import explained, waves
from toral.runtime.threads import parallel_map
from toral.selection.choices import Choices
from toral.selection.circles import Circle, bars_of, circles_of, standing_out
from toral.selection.evidence import closure_p_value
from toral.selection.graph import NeighborGraph
from toral.selection.independence import same_class
from toral.selection.loops import is_sequence, loop_through
from toral.selection.planes import turns_of
from toral.selection.rings import SPECTRUM, ring_searches
from toral.selection.spectral import spectral_embedding
from toral.selection.views import raw_view, view_makers

COMPARED, SCORED = 1000, 32  # the points and dimensions on which angles are compared
_HEAD_START = 0.2  # in closure, of a ring made of the graph's own eigenvectors
_THIN = 0.15  # the spread of a ring's radius
_UNRESOLVED = 0.12  # in turns: neighbours that differ by more say little about the angle


class Proposals:
    """`points` are the whole sample, and `graph` joins the first of them.

    `vetted` holds the candidates. `raw` is the first group that the raw view reduced together.
    """

    def __init__(self, points: NDArray[np.float64], graph: NeighborGraph, choices: Choices) -> None:
        self.graph, self.choices, self.share = graph, choices, cache(self._share)
        embedding = cache(partial(spectral_embedding, graph))

        def spectrum(width: int) -> NDArray[np.float64]:
            return embedding(max(width, SPECTRUM))[:, :width]

        makers = view_makers(points, graph, choices, spectrum)
        self.views = parallel_map(lambda make: bars_of(make()), makers)
        tasks: list[Callable[[], list[Circle]]] = []
        if choices.view in ("auto", "plane") and not choices.names_bars:
            tasks += ring_searches(points, graph, choices, spectrum)
        for bars in [] if choices.names_bars else self.views:
            groups = standing_out(bars, choices.alpha, choices.promising)
            tasks += [partial(circles_of, bars, rows, graph) for rows in groups]
        if choices.view in ("auto", "local") and choices.landmarks is None:
            tasks.append(self._loop)
        found = [group for group in parallel_map(lambda task: task(), tasks) if group]
        self.raw = next((g for g in found if g[0].bars and g[0].bars.view.name == "raw"), [])
        self.vetted = self._vetted([circle for group in found for circle in group])

    def _vetted(self, found: list[Circle]) -> list[Circle]:
        """Linear rings first, then other rings, as each shows one circle apart from the rest."""
        classes: list[list[Circle]] = []
        for circle in sorted(found, key=lambda c: c.p_value):
            for members in classes:
                if same_class(circle, members[0]):
                    members.append(circle)
                    break
            else:
                classes.append([circle])
        circles = [circle for members in parallel_map(self._vet, classes) for circle in members]

        def rank(circle: Circle) -> tuple[bool, float, float]:
            chance = circle.p_value if circle.ring is None else 0
            return circle.plane is None, chance, -self.share(circle) - self.share(circle, 1)

        return sorted(circles, key=rank)

    def with_bar(self, circle: Circle) -> Circle:
        """A ring together with its bar, the longest in its plane."""
        if circle.ring is None or circle.bars is not None:
            return circle
        z = circle.ring.copy()
        ring = np.flatnonzero(np.abs(np.log(np.vecdot(z, z) + 1e-12)) < 1)
        z *= self._radius(circle)
        landmarks = self.choices.landmarks_or(100)
        if isinstance(landmarks, int) and len(ring):
            landmarks = ring[raw_view("plane", z[ring], landmarks).rows]
        bars = bars_of(raw_view("plane", z, landmarks))
        if not len(bars.diagram):
            return replace(circle, bars=bars)
        return replace(circle, bars=bars, row=0, scale=float(bars.diagram[0].mean()))

    def _radius(self, ring: Circle) -> float:
        """About how large the ring is in the data."""
        variance = self.graph.points.var(axis=0)
        if ring.plane is None:
            return float(np.sqrt(max(self.share(ring), 1e-12) * variance.sum()))
        # Regress the points, whose coordinates are uncorrelated, on the plane's.
        moments = ring.plane[:-1] * variance[: len(ring.plane) - 1, None]
        axes = moments @ np.linalg.pinv(ring.plane[:-1].T @ moments)
        return float(np.sqrt(np.square(axes).sum() / 2))

    def _share(self, circle: Circle, order: int = 3) -> float:
        """Of the variance, that harmonics of the angle explain; rounded, so that ties are ties."""
        points = self.graph.points[:COMPARED, :SCORED]
        return round(explained(points, circle.turns[:COMPARED, None], order), 7)

    def _loop(self) -> list[Circle]:
        points = self.graph.points
        loop = loop_through(points) if is_sequence(self.graph) else None
        # Steps along a curve that winds many times over a torus describe nothing of its shape.
        if loop is None or self.share(loop) < 0.1:
            return []
        # A loop that lies in a plane has an angle of its own, whatever the steps.
        variances = points.var(axis=0)
        return [replace(loop, stepped=bool(variances[:2].sum() < 0.99 * variances.sum()))]

    def _vet(self, members: list[Circle]) -> list[Circle]:
        """Angles of one class share its best evidence.

        A hole in a reshaped view is evidence only as far as the data closes up around it.
        """
        choices = self.choices
        promising = [c for c in members if c.p_value <= choices.promising]
        direct = [c for c in members if c.bars and c.bars.view.name in ("raw", "local")]
        witness = min(direct, key=lambda c: c.p_value, default=replace(members[0], p_value=1.0))
        # The best angle of each kind speaks for that kind.
        kinds = {
            (c.ring is None, c.plane is None): c
            for c in sorted(promising, key=lambda c: (-max(c.p_value, 1e-3), self.share(c)))
            if c not in direct
        }
        for circle in sorted(kinds.values(), key=lambda c: c.p_value):
            if witness.p_value > max(choices.alpha / 50, circle.p_value):
                closed = closure_p_value(self.closure(circle), self.share(circle))
                if (chance := max(circle.p_value, closed)) < witness.p_value:
                    witness = replace(circle, p_value=chance)
        return [
            replace(circle, p_value=witness.p_value if same_class(circle, witness) else 1.0)
            for circle in promising or members
        ]

    def closure(self, circle: Circle) -> float:
        """How well the data closes up around the angle, from 0 to about 1."""
        graph, z = self.graph, circle.ring
        if z is None:
            z = waves(circle.turns[:, None], np.ones((1, 1), np.int64))[:, 1:]
        closure = graph.closure(turns_of(graph.mean @ z))
        if circle.plane is None:
            return closure - (0 if circle.ring is None else _HEAD_START)
        # Stronger variation of another kind may be what decides who is a neighbour. Shrink it.
        variances = graph.points.var(axis=0)
        own = self._radius(circle) ** 2 / 2
        unresolved = variances[0] > 2 * own and graph.steps(circle.turns).std() > _UNRESOLVED
        if unresolved and np.linalg.norm(z, axis=1).std() < _THIN:
            graph = NeighborGraph(graph.points / np.sqrt(np.maximum(variances / own, 1)))
            closure = max(closure, graph.closure(turns_of(graph.mean @ z)))
        return closure
