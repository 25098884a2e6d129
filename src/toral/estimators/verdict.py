"""An automatic fit's result in plain words."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.model.torus import Torus
from toral.search.candidates import Candidate
from toral.search.findings import Findings
from toral.search.ordered import Motion

NO_CIRCLE = (
    "No circle was found: no ring or loop in the data passes the tests. If you expect one, "
    "try more points, groups for batches, or the series fit for a recording in time."
)
NO_CYCLE = (
    "No circle was found: the recording has no rhythm, and no ring that it goes round more than "
    "once, that chance would not explain. If you expect one, give its rough period, or more rows."
)
ANYWAY = "To get the best guess at its angle anyway, set n_components=1."
_HOW = {
    "plane": "as a ring in a plane",
    "persistence": "by persistence in the view {}",
    "steps": "as a loop of steps",
}
_UNITS = (("d", 86400), ("h", 3600), ("min", 60))
_RANGES = ((-np.pi, np.pi), (0, 2 * np.pi), (-180, 180), (0, 360))


def doubts(p_values: NDArray[np.float64], alpha: float) -> str:
    """Which angles the data does not support, or nothing if it supports all."""
    weak = [f"angle_{j + 1} (p = {p_values[j]:.2g})" for j in np.flatnonzero(p_values > alpha)]
    if not weak:
        return ""
    return (
        f"The data supports {len(p_values) - len(weak)} of the {len(p_values)} angle(s) asked for. "
        f"Doubtful, since chance could explain them: {', '.join(weak)}."
    )


def headline(p_values: NDArray[np.float64], alpha: float) -> str:
    return doubts(p_values, alpha) or f"Found {len(p_values)} circle{'s' * (len(p_values) > 1)}."


def chance(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def evidence(p: float, alpha: float) -> str:
    strength = "doubtful" if p > alpha else "strong evidence" if p < 0.005 else "some evidence"
    return f"{strength} ({chance(p)})"


def runner_up(best: Candidate | Motion | None) -> list[str]:
    if best is None:
        return []
    because = f", but {best.flaw}" if best.flaw else ""
    return [f"The best candidate has {chance(best.p_value)}{because}. {ANYWAY}"]


def verdict(
    torus: Torus, found: Findings, p_values: NDArray[np.float64], alpha: float, n_samples: int
) -> str:
    searched = f"Searched {found.n_searched:,} of {n_samples:,} points"
    if not torus.rank:
        return "\n".join([NO_CIRCLE, *runner_up(found.runner_up), f"{searched}."])
    lines = [headline(p_values, alpha)]
    homes = [index + 1 for index, patch in enumerate(torus.patches) for _ in patch.columns]
    for j, (circle, share) in enumerate(zip(found.circles, found.shares, strict=True)):
        whose = "the" if torus.clusters is None else f"cluster {homes[j]}'s"
        lines.append(
            f"angle_{j + 1}: {evidence(p_values[j], alpha)}; explains {share:.0%} of {whose} "
            f"variance. Found {_HOW[circle.found_by].format(circle.view)}"
            f"{'; it has no bar in the diagram' * int(found.classes[j] < 0)}"
            f"{f'; but {circle.flaw}' * bool(circle.flaw)}."
        )
    lines += [
        f"angle_{j + 1}: nothing further turns in the data, so it is always 0."
        for j in range(len(homes), torus.rank)
    ]
    if torus.clusters is not None:
        lines.append(
            f"The data falls into {len(torus.patches)} clusters. An angle is 0 outside its own."
        )
    refined = any(p.chart is not None and p.chart.refinement is not None for p in torus.patches)
    lines.append(
        f"{searched}; {'refined' if refined else 'not refined'}. The diagram shows the view "
        f"{found.diagram_view}, with {len(found.landmarks):,} landmarks."
    )
    return "\n".join(lines)


def verdict_in_time(
    motions: Sequence[Motion],
    locked: Sequence[tuple[int, int, int]],
    best: Motion | None,
    alpha: float,
    rate: float,
    unit: str | None,
    noise: str,
) -> str:
    if not motions:
        return "\n".join([NO_CYCLE, *runner_up(best)])
    lines = [headline(np.array([motion.reported for motion in motions]), alpha)]
    for j, motion in enumerate(motions):
        how = f"wanders, and was found {_HOW.get(motion.found_by, '').format('of smoothed rows')}"
        if not np.isnan(motion.period):
            pace = "steadily, once in" if motion.rigid else "with a mean period of"
            how = f"turns {pace} {duration(motion.period / rate, unit)}"
        lines.append(
            f"angle_{j + 1}: {evidence(motion.reported, alpha)}; explains "
            f"{min(max(motion.share, 0), 1):.0%} of the variance. It {how}"
            f"{f'; but {motion.flaw}' * bool(motion.flaw)}."
        )
    lines += [
        f"angle_{fast + 1} is locked to angle_{slow + 1}, and turns {times} times to its once."
        for slow, fast, times in locked
    ]
    return "\n".join([*lines, f"The noise is taken to be {noise.capitalize()}."])


def duration(length: float, unit: str | None) -> str:
    """To four digits. Many seconds become a larger unit."""
    if unit == "s":
        unit, size = next((pair for pair in _UNITS if length >= 3 * pair[1]), ("s", 1))
        length /= size
    digits = max(3 - int(np.floor(np.log10(length))), 0)
    return f"{length:,.{digits}f} {unit or ''}".rstrip()


def angle_columns(points: Any, names: Any) -> str:
    """A warning if columns fill a whole turn up to both its ends, where they would be torn."""
    if not isinstance(points, np.ndarray) or len(points) < 50:
        return ""
    some = points[:: -(-points.size // 2**18), :256].astype(float)
    torn = np.zeros(some.shape[1], bool)
    for low, high in _RANGES:
        margins = np.stack([some - low, high - some]) / (high - low)
        inside, crowded = margins.min(axis=(0, 1)) > -1e-4, (margins < 1 / 36).mean(axis=1) > 0.02
        torn |= inside & crowded.all(axis=0) & (margins.min(axis=1) < 0.01).all(axis=0)
    if not torn.any():
        return ""
    which = [f"{j}" if names is None else repr(names[j]) for j in np.flatnonzero(torn)[:5]]
    return (
        f"Some columns look like angles ({', '.join(which)}), and distances would tear them apart "
        "at the seam. If they are, give the cosine and sine of each instead."
    )
