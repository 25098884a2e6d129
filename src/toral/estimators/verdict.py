"""The automatic fit's result in plain words."""

import numpy as np
from numpy.typing import NDArray

from toral.selection.findings import Findings
from toral.selection.torus import Torus

NO_CIRCLE = (
    "No circle was found: the data has no hole that chance would not explain. If you expect one, "
    "try more points, smoothing, or a sliding window for a time series; asking for a number of "
    "components gives the best guess."
)


def doubts(p_values: NDArray[np.float64], alpha: float) -> str:
    """Which angles the data does not support, or nothing if it supports all."""
    weak = [f"angle_{j + 1} (p = {p_values[j]:.2g})" for j in np.flatnonzero(p_values > alpha)]
    if not weak:
        return ""
    return (
        f"The data supports {len(p_values) - len(weak)} of the {len(p_values)} angle(s) asked for. "
        f"Doubtful, since chance could explain them: {', '.join(weak)}."
    )


def verdict(torus: Torus, found: Findings, alpha: float, n_samples: int) -> str:
    searched = f"Searched {found.n_searched:,} of {n_samples:,} points"
    if not torus.rank:
        return f"{NO_CIRCLE}\n{searched}."
    plural = "s" * (torus.rank > 1)
    lines = [doubts(found.p_values, alpha) or f"Found {torus.rank} circle{plural}."]
    homes = {int(j): index + 1 for index, patch in enumerate(torus.patches) for j in patch.columns}
    for j, (p, share) in enumerate(zip(found.p_values, found.shares, strict=True)):
        if j not in homes:
            lines.append(f"angle_{j + 1}: nothing further turns in the data, so it is always 0.")
            continue
        strength = "doubtful" if p > alpha else "strong evidence" if p < 0.005 else "some evidence"
        chance = "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
        whose = "the" if torus.clusters is None else f"cluster {homes[j]}'s"
        lines.append(
            f"angle_{j + 1}: {strength} ({chance}); explains {share:.0%} of {whose} variance."
        )
    if torus.clusters is not None:
        lines.append(
            f"The data falls into {len(torus.patches)} clusters. An angle is 0 outside its own."
        )
    refined = any(p.chart is not None and p.chart.refinement is not None for p in torus.patches)
    lines.append(
        f"{searched}. View: {found.view}; {len(found.landmarks):,} landmarks; "
        f"{'refined' if refined else 'not refined'}."
    )
    return "\n".join(lines)
