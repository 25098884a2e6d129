"""The summary and the warnings of an automatic fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from toral.errors import NoCircleWarning, warn
from toral.model.torus import Torus
from toral.runtime.wording import counted
from toral.search.candidates import Candidate
from toral.search.findings import Findings

if TYPE_CHECKING:  # A fit of points need not load the search in time.
    from toral.search.ordered import Motion

NO_CIRCLE = (
    "No circle was found: no ring or loop in the data passes the tests. If you expect one, "
    "try more points, groups for batches, or the series fit for a recording in time."
)
NO_CYCLE = (
    "No circle was found: the recording has no rhythm, and no ring that it goes round more than "
    "once, that chance would not explain. If you expect one, give its rough period, or more rows."
)
_GUESS_ADVICE = "To get the best guess at its angle anyway, set n_components=1."
_PROPOSERS = {
    "plane": "as a ring in a plane",
    "persistence": "by persistence in the view {}",
    "steps": "as a loop of steps",
}
_LARGER_UNITS = (("d", 86400), ("h", 3600), ("min", 60))
STRONG_EVIDENCE = 0.005  # the p-value under which evidence is "strong": a tenth of the usual alpha

# A column is taken for an angle if it lies within one of these ranges and crowds both its ends.
_MIN_ROWS_FOR_ANGLES = 50
_END_WIDTH = 1 / 36  # of the range: ten degrees
_MIN_SHARE_AT_END = 0.02  # of the rows; a uniform angle puts 0.028 there
_MAX_GAP_AT_END = 0.01  # of the range, between the end and the nearest value
_ANGLE_RANGES = ((-np.pi, np.pi), (0, 2 * np.pi), (-180, 180), (0, 360))


def describe_weak_evidence(p_values: NDArray[np.float64], alpha: float) -> str:
    """Which angles the data does not support, or nothing if it supports all."""
    weak = [f"angle_{j + 1} (p = {p_values[j]:.2g})" for j in np.flatnonzero(p_values > alpha)]
    if not weak:
        return ""
    return (
        f"The data supports {len(p_values) - len(weak)} of the {len(p_values)} angle(s) asked for. "
        f"Doubtful, since chance could explain them: {', '.join(weak)}."
    )


def warn_of_weak_evidence(p_values: NDArray[np.float64], alpha: float, if_none: str) -> None:
    if not len(p_values):
        warn(if_none, NoCircleWarning)
    elif message := describe_weak_evidence(p_values, alpha):
        warn(message)


def headline(p_values: NDArray[np.float64], alpha: float) -> str:
    return describe_weak_evidence(p_values, alpha) or f"Found {counted(len(p_values), 'circle')}."


def format_p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def describe_evidence(p: float, alpha: float) -> str:
    if p > alpha:
        strength = "doubtful"
    else:
        strength = "strong evidence" if p < STRONG_EVIDENCE else "some evidence"
    return f"{strength} ({format_p_value(p)})"


def describe_runner_up(best: "Candidate | Motion | None") -> list[str]:
    if best is None:
        return []
    because = f", but {best.flaw}" if best.flaw else ""
    return [f"The best candidate has {format_p_value(best.p_value)}{because}. {_GUESS_ADVICE}"]


def summarize_torus(
    torus: Torus, found: Findings, p_values: NDArray[np.float64], alpha: float, n_samples: int
) -> str:
    searched = f"Searched {found.n_searched:,} of {n_samples:,} points"
    if not torus.rank:
        return "\n".join([NO_CIRCLE, *describe_runner_up(found.runner_up), f"{searched}."])
    lines = [headline(p_values, alpha)]
    clusters = [index + 1 for index, patch in enumerate(torus.patches) for _ in patch.columns]
    for j, (circle, share) in enumerate(zip(found.circles, found.shares, strict=True)):
        whose = "the" if torus.clusters is None else f"cluster {clusters[j]}'s"
        no_bar = "; it has no bar in the diagram" if found.classes[j] < 0 else ""
        lines.append(
            f"angle_{j + 1}: {describe_evidence(p_values[j], alpha)}; explains {share:.0%} of "
            f"{whose} variance. Found {_PROPOSERS[circle.found_by].format(circle.view)}"
            f"{no_bar}{_objection(circle)}."
        )
    lines += [
        f"angle_{j + 1}: nothing further turns in the data, so it is always 0."
        for j in range(len(clusters), torus.rank)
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


def summarize_series(
    motions: Sequence["Motion"],
    locked: Sequence[tuple[int, int, int]],
    best: "Motion | None",
    alpha: float,
    rate: float,
    unit: str | None,
    noise: str,
) -> str:
    if not motions:
        return "\n".join([NO_CYCLE, *describe_runner_up(best)])
    lines = [headline(np.array([motion.reported for motion in motions]), alpha)]
    for j, motion in enumerate(motions):
        proposer = _PROPOSERS.get(motion.found_by, "").format("of smoothed rows")
        how = f"wanders, and was found {proposer}"
        if not np.isnan(motion.period):
            pace = "steadily, once in" if motion.rigid else "with a mean period of"
            how = f"turns {pace} {format_duration(motion.period / rate, unit)}"
        lines.append(
            f"angle_{j + 1}: {describe_evidence(motion.reported, alpha)}; explains "
            f"{min(max(motion.share, 0), 1):.0%} of the variance. It {how}"
            f"{_objection(motion)}."
        )
    lines += [
        f"angle_{fast + 1} is locked to angle_{slow + 1}, and turns {times} times to its once."
        for slow, fast, times in locked
    ]
    return "\n".join([*lines, f"The noise is taken to be {noise.capitalize()}."])


def _objection(candidate: "Candidate | Motion") -> str:
    return f"; but {candidate.flaw}" if candidate.flaw else ""


def format_duration(length: float, unit: str | None) -> str:
    """To four digits. Many seconds become a larger unit."""
    if unit == "s":
        unit, size = next((pair for pair in _LARGER_UNITS if length >= 3 * pair[1]), ("s", 1))
        length /= size
    digits = max(3 - int(np.floor(np.log10(length))), 0)
    return f"{length:,.{digits}f} {unit or ''}".rstrip()


def warn_of_angle_columns(points: Any, names: Sequence[str] | None) -> None:
    """If columns fill a whole turn up to both its ends, where Euclidean distance tears them."""
    if not isinstance(points, np.ndarray) or len(points) < _MIN_ROWS_FOR_ANGLES:
        return
    sample = points[:: -(-points.size // 2**18), :256].astype(float)
    is_angle = np.zeros(sample.shape[1], bool)
    for low, high in _ANGLE_RANGES:
        to_ends = np.stack([sample - low, high - sample]) / (high - low)
        inside = to_ends.min(axis=(0, 1)) > -1e-4  # but for rounding
        crowded = (to_ends < _END_WIDTH).mean(axis=1) > _MIN_SHARE_AT_END
        reached = to_ends.min(axis=1) < _MAX_GAP_AT_END
        is_angle |= inside & crowded.all(axis=0) & reached.all(axis=0)
    if not is_angle.any():
        return
    which = [f"{j}" if names is None else repr(names[j]) for j in np.flatnonzero(is_angle)[:5]]
    message = (
        f"Some columns look like angles ({', '.join(which)}), and distances would tear them apart "
        "at the seam. If they are, give the cosine and sine of each instead."
    )
    warn(message)
