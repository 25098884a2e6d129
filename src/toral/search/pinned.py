"""Circles from the view, classes or scale that the user named. Their evidence is the search's."""

from dataclasses import replace

import numpy as np

from toral.cohomology.persistence import check_classes, common_life
from toral.search.agreement import same_class
from toral.search.candidate import Candidate, best_evidence
from toral.search.options import SearchOptions
from toral.search.proposers.persistence import BarAngle, Bars
from toral.search.proposers.sequence import loop_through
from toral.search.ring_residuals import variance_share
from toral.search.rings import RingSearch
from toral.search.span import lies_in_span
from toral.search.views import view_names, view_of


def pinned_circles(found: RingSearch, options: SearchOptions) -> list[Candidate]:
    """Those of the first view in which they are all real, or else of that which explains most."""
    graph, trials, failures = found.sample.graph, [], []
    if options.view == "local" and not options.names_bars and loop_through(graph.points):
        return [c for c in found.circles + found.others if c.proposer == "steps"] or found.circles
    for name in view_names(options, graph.points.shape[1]):
        bars = Bars.of(view_of(name, graph, options))
        try:
            angles = named_angles(bars, options, found.sample.space.unit, len(found.circles))
        except ValueError as failure:
            failures.append(failure)
            continue
        circles = [_vouched(Candidate(a.turns, "persistence", view=name), found) for a in angles]
        if options.count is None:
            circles = [circle for circle in circles if circle.is_significant(options.alpha)]
        trials.append(circles)
        real = [circle.is_significant(options.alpha) for circle in circles]
        if all(real) and len(real) == (options.count or len(found.circles)):
            return circles
    if not trials:
        raise failures[0]
    return max(trials, key=lambda circles: sum(variance_share(graph.points, c) for c in circles))


def _vouched(circle: Candidate, found: RingSearch) -> Candidate:
    """With the evidence of the search's candidate for the same circle, or for its parts."""
    witnesses = [c for c in found.circles + found.others if same_class(circle.turns, c.turns)]
    winds = found.sample.graph.windings(circle.turns[:, None])[0].any()
    if winds and lies_in_span(circle, found.circles):
        witnesses.append(max(found.circles, key=lambda c: c.p_value))
    return replace(circle, evidence=best_evidence(witnesses))


def named_angles(bars: Bars, options: SearchOptions, unit: float, expected: int) -> list[BarAngle]:
    """Of the classes that the options name; or else of as many long bars as are `expected`."""
    unit = unit if bars.view.in_data_units else 1.0
    diagram, scale, count = bars.diagram * unit, options.scale, options.count or expected
    if options.classes is not None:
        rows = check_classes(options.classes, len(diagram))
    elif scale is None:
        rows = bars.longest(count)[:count]
    else:
        rows = np.flatnonzero((diagram[:, 0] <= scale) & (scale < diagram[:, 1]))[:count].tolist()
        if len(rows) < (options.count or 0):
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
