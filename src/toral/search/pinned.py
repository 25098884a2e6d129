"""Circles from the view, classes or scale that the user named. Their evidence is the search's."""

from dataclasses import replace

import numpy as np

from toral.cohomology.persistence import check_classes, common_life
from toral.search.bars import BarAngle, Bars
from toral.search.candidates import Candidate, follows, same_class
from toral.search.choice import Search, share
from toral.search.choices import Choices
from toral.search.steps import loop_through
from toral.search.views import view_names, view_of


def pinned_circles(found: Search, choices: Choices) -> list[Candidate]:
    """Those of the first view in which they are all real, or else of that which explains most."""
    graph, options, failures = found.sample.graph, [], []
    if choices.view == "local" and not choices.names_bars and loop_through(graph.points):
        return [c for c in found.circles + found.rejected if c.found_by == "steps"] or found.circles
    for name in view_names(choices, graph.points.shape[1]):
        bars = Bars.of(view_of(name, graph, choices))
        try:
            angles = named_angles(bars, choices, found.sample.space.unit, len(found.circles))
        except ValueError as failure:
            failures.append(failure)
            continue
        circles = [_vouched(Candidate(a.turns, "persistence", name), found) for a in angles]
        if choices.count is None:
            circles = [circle for circle in circles if circle.is_real(choices.alpha)]
        options.append(circles)
        real = [circle.is_real(choices.alpha) for circle in circles]
        if all(real) and len(real) == (choices.count or len(found.circles)):
            return circles
    if not options:
        raise failures[0]
    return max(options, key=lambda circles: sum(share(graph.points, c) for c in circles))


def _vouched(circle: Candidate, found: Search) -> Candidate:
    alike = [c for c in found.circles + found.rejected if same_class(circle.turns, c.turns)]
    if (
        follows(circle.turns, found.circles)
        and found.sample.graph.windings(circle.turns[:, None])[0].any()
    ):
        alike.append(max(found.circles, key=lambda c: c.p_value))
    witness = min(alike, key=lambda c: c.p_value, default=circle)
    return replace(circle, p_value=witness.p_value, flaw=witness.flaw)


def named_angles(bars: Bars, choices: Choices, unit: float, expected: int) -> list[BarAngle]:
    """Of the classes that the choices name; or else of as many long bars as are `expected`."""
    unit = unit if bars.view.in_data_units else 1.0
    diagram, scale, count = bars.diagram * unit, choices.scale, choices.count or expected
    if choices.classes is not None:
        rows = check_classes(choices.classes, len(diagram))
    elif scale is None:
        rows = bars.longest(count)[:count]
    else:
        rows = np.flatnonzero((diagram[:, 0] <= scale) & (scale < diagram[:, 1]))[:count].tolist()
        if len(rows) < (choices.count or 0):
            raise ValueError(
                f"{len(rows)} class(es) are alive at scale {scale:.6g}, but {count} were asked "
                "for. Choose a scale within the bars of diagram_, or leave it out."
            )
    if scale is None or not rows:
        return bars.angles(rows)
    birth, death = common_life(diagram, rows)
    if not birth <= scale < death:
        raise ValueError(
            f"The scale is {scale:.6g}, but classes {rows} are alive together only from "
            f"{birth:.6g} to just under {death:.6g}. Choose a scale in that range."
        )
    birth, death = common_life(bars.diagram, rows)
    within = float(np.clip(scale / unit, birth, np.nextafter(death, 0)))  # despite rounding
    return bars.angles(rows, within)
