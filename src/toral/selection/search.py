"""Try the views on one sample, and choose among the circles that they propose."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from toral.cohomology.persistence import check_classes, common_life
from toral.runtime.threads import parallel_map
from toral.selection.circles import Bars, Circle, bars_of, circles_of, standing_out
from toral.selection.decoder import explained, orders_for
from toral.selection.evidence import bar_surprise, closure_p_value, p_value, ring_surprise
from toral.selection.independence import combination, follows, independent
from toral.selection.loops import is_sequence, loop_through
from toral.selection.planes import dimensions_to_try, ring_planes
from toral.selection.sample import Sample
from toral.selection.views import (
    Landmarks,
    View,
    dense_view,
    local_view,
    raw_view,
    spectral_embedding,
)

VIEW_NAME = re.compile(r"auto|raw|dense|local|plane|(pca|spectral)([2-9]|[1-9]\d)?")
_PROMISING = 0.3  # bars with a larger p-value are not worth an angle
# On a thin shape any parametrisation fits well, so only a clear gain may displace an angle.
_TOLERATED, _CLEARLY = 0.1, 0.98
_COMPARED, _SCORED = 1000, 32  # the points and dimensions on which angles are compared


@dataclass(frozen=True)
class Choices:
    """What the user has pinned. None leaves it to the search."""

    count: int | None = None
    view: str = "auto"
    landmarks: Landmarks | None = None
    classes: list[int] | None = None
    scale: float | None = None
    refine: bool = True
    alpha: float = 0.05
    seed: int = 0

    @property
    def names_bars(self) -> bool:
        return self.classes is not None or self.scale is not None


class Search:
    """Runs every view when made; `circles` are then those that chance does not explain."""

    def __init__(self, sample: Sample, choices: Choices) -> None:
        self.sample, self.choices, self.graph = sample, choices, sample.graph
        self.points = sample.graph.points
        self.share, self._level = cache(self._share), max(choices.alpha, _PROMISING)
        self._cover = raw_view("raw", self.points, 200).rows
        self._views = parallel_map(lambda make: bars_of(make()), self._view_makers())
        self.bars = self._views[0] if self._views else bars_of(raw_view("raw", self.points, 400))
        if choices.names_bars:
            self._candidates = self.circles = self._named_circles()
            return
        tasks: list[Callable[[], list[Circle]]] = [partial(self._bars, b) for b in self._views]
        if choices.view in ("auto", "plane"):
            tasks[:0] = [partial(self._planes, m) for m in dimensions_to_try(self.points)[::-1]]
        if choices.view in ("auto", "local") and choices.landmarks is None:
            tasks.append(self._loop)
        found = [circle for some in parallel_map(lambda task: task(), tasks) for circle in some]
        self._candidates = self._vetted(found)
        # Planes lead, since each shows one circle apart from the others.
        self._candidates.sort(key=lambda c: (c.plane is None, -self.share(c)))
        sure = independent(c for c in self._candidates if c.p_value <= choices.alpha)
        self.circles = sorted(self._improved(sure), key=self.share, reverse=True)

    def doubtful(self, known: list[Circle], count: int) -> list[Circle]:
        """Up to `count` of the best further angles, although chance could explain them."""
        wanted, guesses = len(known) + count, list(self._candidates)
        for bars in self._views:
            guesses += self._circles(bars, bar_surprise(bars.diagram)[0][:wanted].tolist())
        chosen = list(known)
        for guess in sorted(guesses, key=lambda c: (c.p_value > _PROMISING, -self.share(c))):
            if len(chosen) < wanted and not follows(guess, chosen):
                chosen.append(guess)
        return chosen[len(known) :]

    def with_bar(self, circle: Circle) -> Circle:
        """A plane's circle together with its bar, the longest in that plane."""
        if circle.plane is None:
            return circle
        z = self.points[:, : len(circle.plane) - 1] @ circle.plane[:-1] + circle.plane[-1]
        ring = np.flatnonzero(np.abs(np.log(np.vecdot(z, z) + 1e-12)) < 1)
        z *= np.sqrt(max(self.share(circle), 1e-12))  # about the ring's size in the data
        landmarks = self._landmarks(100)
        if isinstance(landmarks, int) and len(ring):
            landmarks = ring[raw_view("plane", z[ring], landmarks).rows]
        bars = bars_of(raw_view("plane", z, landmarks))
        if not len(bars.diagram):
            return replace(circle, bars=bars)
        return replace(circle, bars=bars, row=0, scale=float(bars.diagram[0].mean()))

    def _share(self, circle: Circle) -> float:
        return round(
            explained(self.points[:_COMPARED, :_SCORED], circle.turns[:_COMPARED, None]), 7
        )

    def _landmarks(self, usual: int) -> Landmarks:
        return usual if self.choices.landmarks is None else self.choices.landmarks

    def _view_makers(self) -> list[Callable[[], View]]:
        points, graph, choices = self.points, self.graph, self.choices
        told = [] if choices.count is None else [2 * choices.count]
        pca = [f"pca{m}" for m in sorted({3, 6, *told}) if m < points.shape[1]]
        spectral = [f"spectral{m}" for m in sorted({2, 4, 6, *told})]
        names = {
            # A scale in the data's own units says which view is meant.
            "auto": ["raw", "dense", *pca, *spectral] if choices.scale is None else ["raw"],
            "pca": pca or ["dense"],
            "spectral": spectral,
            "plane": [],
        }.get(choices.view, [choices.view])
        widths = [int(name[8:]) for name in names if name.startswith("spectral")]
        embedding = spectral_embedding(graph, max([*widths, 6])) if widths else points

        def make(name: str) -> View:
            if name == "raw":
                return raw_view(name, points, self._landmarks(400))
            if name == "dense":
                return dense_view(name, points, graph, self._landmarks(300))
            if name == "local":
                return local_view(points, self._landmarks(600))
            if name.startswith("pca"):
                return dense_view(name, points[:, : int(name[3:])], graph, self._landmarks(200))
            width = int(name[8:])
            return raw_view(name, embedding[:, :width], self._landmarks(min(50 * width, 400)))

        return [partial(make, name) for name in names]

    def _circles(self, bars: Bars, rows: list[int], scale: float | None = None) -> list[Circle]:
        return circles_of(bars, rows, None if bars.view.name == "raw" else self._cover, scale)

    def _bars(self, bars: Bars) -> list[Circle]:
        return self._circles(bars, standing_out(bars, self._level))

    def _planes(self, dimensions: int) -> list[Circle]:
        n, circles = len(self.points), []
        rng = np.random.default_rng([self.choices.seed, dimensions])
        for plane in ring_planes(self.points[:, :dimensions], rng):
            z = (self.sample.points[:, :dimensions] @ plane[:-1] + plane[-1]) @ [1, 1j]
            chance = p_value(ring_surprise(z))
            circles.append(Circle(np.angle(z[:n]) / (2 * np.pi), chance, plane=plane))
            if chance > self._level:
                break
        return circles

    def _closed(self, circle: Circle) -> Circle:
        """A ring in a plane is evidence only as far as the data closes up around it."""
        assert circle.plane is not None
        z = self.points[:, : len(circle.plane) - 1] @ circle.plane[:-1] + circle.plane[-1]
        closure = self.graph.closure(np.angle(self.graph.mean @ z @ [1, 1j]) / (2 * np.pi))
        return replace(
            circle, p_value=max(circle.p_value, closure_p_value(closure, self.share(circle)))
        )

    def _loop(self) -> list[Circle]:
        loop = loop_through(self.points) if is_sequence(self.graph) else None
        # Steps along a curve that winds many times over a torus describe nothing of its shape.
        if loop is None or self.share(loop) < 0.1:
            return []
        # A loop that lies in a plane has an angle of its own, whatever the steps.
        return [replace(loop, stepped=bool(self.points[:, :2].var(axis=0).sum() < 0.99))]

    def _vetted(self, circles: list[Circle]) -> list[Circle]:
        """Give every angle the best evidence for its class, checking rings only where needed."""
        classes: list[list[Circle]] = []
        for circle in sorted(circles, key=lambda c: c.p_value):
            for members in classes:
                if np.array_equal(combination(circle, members[:1]), [1]):
                    members.append(circle)
                    break
            else:
                classes.append([circle])

        def vet(members: list[Circle]) -> list[Circle]:
            chance = min((c.p_value for c in members if c.plane is None), default=1.0)
            for ring in [c for c in members if c.plane is not None][:2]:
                if ring.p_value <= self._level and chance > self.choices.alpha / 10:
                    chance = min(chance, self._closed(ring).p_value)
            promising = [c for c in members if c.p_value <= self._level] or members
            return [replace(c, p_value=chance) for c in promising]

        return [circle for members in parallel_map(vet, classes) for circle in members]

    def _improved(self, circles: list[Circle]) -> list[Circle]:
        """Swap in other angles that span the same lattice, wherever the data fits them better."""
        points = self.points[:_COMPARED, :_SCORED]

        def misfit(some: list[Circle]) -> float:
            turns = np.column_stack([circle.turns[:_COMPARED] for circle in some])
            left = 1 - explained(points, turns, orders_for(len(points) / 8, len(some), (2, 3))[-1])
            # Frames are evenly spaced in time, so counting steps wins unless it fits far worse.
            return (left + _TOLERATED) / (2 if any(circle.stepped for circle in some) else 1)

        if not circles:
            return []
        least = misfit(circles)
        for other in self._candidates:
            weights = combination(other, circles) if other.p_value <= self._level else None
            for j in [] if weights is None else np.flatnonzero(np.abs(weights) == 1):
                chance = min(other.p_value, max(circles[i].p_value for i in weights.nonzero()[0]))
                trial = [*circles[:j], replace(other, p_value=chance), *circles[j + 1 :]]
                if (left := misfit(trial)) < least * _CLEARLY:
                    circles, least = trial, left
                    break
        return circles

    def _named_circles(self) -> list[Circle]:
        """The classes that the user named, or those alive at the given scale, in the best view."""
        options, failures = [], []
        for bars in self._views:
            try:
                options.append(self._named_in(bars))
            except ValueError as failure:
                failures.append(failure)
        if not options:
            raise failures[0]
        return max(options, key=lambda circles: sum(map(self.share, circles)))

    def _named_in(self, bars: Bars) -> list[Circle]:
        choices, diagram, scale = self.choices, bars.diagram, self.choices.scale
        unit = self.sample.space.unit if bars.view.in_data_units else 1.0
        if choices.classes is not None:
            rows = check_classes(choices.classes, len(diagram))
            if scale is not None:
                birth, death = common_life(diagram * unit, rows)
                if not birth <= scale < death:
                    raise ValueError(
                        f"The scale is {scale:.6g}, but classes {rows} are alive together only "
                        f"from {birth:.6g} to just under {death:.6g}. Choose a scale in that range."
                    )
            return self._circles(bars, rows, None if scale is None else scale / unit)
        assert scale is not None
        alive = (diagram[:, 0] <= scale / unit) & (scale / unit < diagram[:, 1])
        if choices.count is None:
            rows = [row for row in standing_out(bars, choices.alpha) if alive[row]]
        elif len(rows := np.flatnonzero(alive)[: choices.count].tolist()) < choices.count:
            raise ValueError(
                f"{len(rows)} class(es) are alive at scale {scale:.6g}, but {choices.count} were "
                "asked for. Choose a scale within the bars of diagram_, or leave it out."
            )
        return self._circles(bars, rows, scale / unit) if rows else []
