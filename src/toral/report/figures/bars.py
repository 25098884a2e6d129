"""The persistence diagram and the barcode."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toral.estimators.parameters import check_count
from toral.report.bars import bars_of
from toral.report.colors import CHOSEN, INK, OTHER
from toral.report.figures.canvas import Axes, axes_or_new, matplotlib

_SCALE = {"color": INK, "linestyle": "--", "linewidth": 0.8}


def diagram(
    model: Any,
    *,
    classes: Sequence[int] | None = None,
    scale: ArrayLike | None = None,
    ax: Axes = None,
) -> Axes:
    """Each class's death against its birth. Those above and left of a dashed corner are alive.

    Parameters
    ----------
    model : fitted estimator, result of `persistent_cohomology`, or array of shape (n_bars, 2)
    classes : sequence of int, optional
        The rows to highlight; by default the estimator's.
    scale : float or sequence of float, optional
        The scales to mark; by default the estimator's.
    ax : matplotlib Axes, optional
    """
    bars, ax = bars_of(model, classes, scale), axes_or_new(ax)
    points, top = bars.clipped, bars.top
    ax.fill([0, 2 * top, 2 * top], [0, 0, 2 * top], color=OTHER, alpha=0.15, linewidth=0)
    ax.scatter(*np.delete(points, bars.classes, axis=0).T, s=12, color=OTHER, linewidths=0)
    if bars.classes:
        # The count shows where equal classes hide each other.
        chosen, label = points[bars.classes].T, f"{len(bars.classes)} chosen"
        ax.scatter(*chosen, s=45, color=CHOSEN, edgecolors="white", zorder=3, label=label)
    for number, value in enumerate(bars.scales):
        ax.plot([0, value, value], [value, value, 2 * top], label="_" * number + "scale", **_SCALE)
    if np.isinf(bars.diagram).any():
        ax.axhline(top, color=OTHER, linestyle=":", linewidth=0.8, label="never dies")
    ax.set(xlim=(0, 1.04 * top), ylim=(0, 1.04 * top), xlabel="birth", ylabel="death", aspect=1)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower right", frameon=False)
    return ax


def barcode(
    model: Any,
    *,
    classes: Sequence[int] | None = None,
    scale: ArrayLike | None = None,
    max_bars: int = 20,
    ax: Axes = None,
) -> Axes:
    """The `max_bars` longest bars and the chosen ones, each labelled with its row of the diagram.

    The other parameters are those of `diagram`. An arrow ends a bar that never dies.
    """
    bars = bars_of(model, classes, scale)
    rows, ax = bars.longest(check_count("max_bars", max_bars, 1)), axes_or_new(ax, (5.5, 4))
    births, deaths = bars.clipped[rows].T
    colors = [CHOSEN if row in bars.classes else OTHER for row in rows]
    ax.barh(np.arange(len(rows)), deaths - births, 0.6, births, color=colors)
    for place in np.flatnonzero(np.isinf(bars.diagram[rows, 1])):
        ax.plot(bars.top, place, ">", color=colors[place])
    for value in bars.scales:
        ax.axvline(value, **_SCALE)
    ticks = matplotlib("ticker").MaxNLocator(10, integer=True).tick_values(0, len(rows))
    places = [int(tick) for tick in ticks if 0 <= tick < len(rows)]
    ax.set_yticks(places, [str(rows[place]) for place in places])
    ax.set(xlim=(0, 1.04 * bars.top), ylim=(len(rows), -1), xlabel="scale", ylabel="class")
    return ax
