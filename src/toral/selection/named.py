"""Circles that the user named, by their classes or by a scale."""

import numpy as np

from toral.cohomology.persistence import check_classes, common_life
from toral.selection.circles import Bars, Circle, circles_of, standing_out
from toral.selection.proposals import Proposals


def named_circles(proposals: Proposals, unit: float) -> list[Circle]:
    """Those of the first view in which they are all real, or else of that which fits best."""
    options, failures = [], []
    for bars in proposals.views:
        try:
            options.append(_named_in(bars, proposals, unit if bars.view.in_data_units else 1.0))
        except ValueError as failure:
            failures.append(failure)
            continue
        if all(circle.p_value <= proposals.choices.alpha for circle in options[-1]):
            return options[-1]
    if not options:
        raise failures[0]
    return max(options, key=lambda circles: sum(map(proposals.share, circles)))


def _named_in(bars: Bars, proposals: Proposals, unit: float) -> list[Circle]:
    choices, diagram = proposals.choices, bars.diagram * unit
    scale, count = choices.scale, choices.count
    if choices.classes is not None:
        rows = check_classes(choices.classes, len(diagram))
        if scale is None:
            return circles_of(bars, rows, proposals.graph)
        birth, death = common_life(diagram, rows)
        if not birth <= scale < death:
            raise ValueError(
                f"The scale is {scale:.6g}, but classes {rows} are alive together only from "
                f"{birth:.6g} to just under {death:.6g}. Choose a scale in that range."
            )
    else:
        assert scale is not None
        rows = np.flatnonzero((diagram[:, 0] <= scale) & (scale < diagram[:, 1])).tolist()
        if count is None:
            real = max(standing_out(bars, choices.alpha, choices.alpha), key=len, default=[])
            rows = [row for row in rows if row in real]
        elif len(rows := rows[:count]) < count:
            raise ValueError(
                f"{len(rows)} class(es) are alive at scale {scale:.6g}, but {count} were asked "
                "for. Choose a scale within the bars of diagram_, or leave it out."
            )
    if not rows:
        return []
    birth, death = common_life(bars.diagram, rows)
    within = float(np.clip(scale / unit, birth, np.nextafter(death, 0)))  # despite rounding
    return circles_of(bars, rows, proposals.graph, within)
