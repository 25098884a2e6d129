"""The summary and the warnings of an automatic fit."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from toral.errors import NoCircleWarning, warn
from toral.recording.time.clock import SECONDS
from toral.runtime.wording import counted, option
from toral.search.candidate import ALIAS, GUESS, MINOR
from toral.search.findings import KNOWN, NOTHING_TURNS, Finding
from toral.summary.calendar import describe_cycle

NO_CIRCLE = "No circle was found: no ring or loop in the data passes the tests."
MAX_SECONDS_IN_HERTZ = 2.0
MIN_SECONDS_BY_MINUTE, MAX_SECONDS_BY_MINUTE = 0.25, 30.0

NOT_CONVERGED = "The fit of a rhythm had not converged when it stopped, so its angle may be rough."
NO_CYCLE = (
    "No circle was found: the recording has no rhythm, and no ring that it goes round more than "
    "once, that passes the tests."
)
DEPENDENT_ROWS = "if the rows are independent, but neighbouring ones are alike"
_PROPOSERS = {
    "plane": "as a ring in a plane",
    "persistence": "by persistence",
    "steps": "as a loop of steps",
    "features": "as a ring among the features",
    "rotation": "as a plane in which the rows circulate",
}
_LARGER_UNITS = (("d", 86400), ("h", 3600), ("min", 60))
MIN_SURE_SHARE = 0.8  # of the rows, under which the summary says that an angle is often unknown
STRONG_EVIDENCE = 0.005  # the p-value under which evidence is "strong": a tenth of the usual alpha

# A column is taken for an angle if it lies within one of these ranges and crowds both its ends.
_MIN_ROWS_FOR_ANGLES = 50
_END_WIDTH = 1 / 36  # of the range: ten degrees
_MIN_SHARE_AT_END = 0.02  # of the rows; a uniform angle puts 0.028 there
_MAX_GAP_AT_END = 0.01  # of the range, between the end and the nearest value
_ANGLE_RANGES = ((-np.pi, np.pi), (0, 2 * np.pi), (-180, 180), (0, 360))


Duration = Callable[[float, float], str]  # words a number of rows, with its standard error or NaN


def describe_weak_evidence(angles: Sequence[Finding], alpha: float) -> str:
    """Which angles the data does not support, or nothing if it supports all."""
    p_values = np.array([angle.p_value for angle in angles])
    failed = [j for j, a in enumerate(angles) if a.found_by == KNOWN and a.p_value > alpha]
    if failed:
        names = ", ".join(f"angle_{j + 1} (p = {p_values[j]:.2g})" for j in failed)
        return f"What was known cannot be decoded from these features, and is a guess: {names}."
    weak = [f"angle_{j + 1} (p = {p_values[j]:.2g})" for j in np.flatnonzero(p_values > alpha)]
    if not weak:
        return ""
    return (
        f"The data supports {len(p_values) - len(weak)} of the {len(p_values)} angle(s) asked for. "
        f"Doubtful, since chance could explain them: {', '.join(weak)}."
    )


def warn_of_weak_evidence(angles: Sequence[Finding], alpha: float, if_none: str) -> None:
    if not angles:
        warn(if_none, NoCircleWarning)
    elif message := describe_weak_evidence(angles, alpha):
        warn(message)


def headline(angles: Sequence[Finding], alpha: float) -> str:
    n_known = sum(angle.found_by == KNOWN for angle in angles)
    found = f"Decoded {counted(n_known, 'known angle')}" if n_known else "Found"
    further = counted(len(angles) - n_known, "further circle" if n_known else "circle")
    ending = "" if n_known == len(angles) else f"{', and found' * bool(n_known)} {further}"
    return describe_weak_evidence(angles, alpha) or f"{found}{ending}."


def format_p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def describe_angle(j: int, angle: Finding, variance: str, caveat: str = "") -> str:
    """The start of an angle's line. The `caveat` stands beside its p-value."""
    if angle.verdict == GUESS:
        strength, caveat = "doubtful", ""
    else:
        strength = "strong evidence" if angle.p_value < STRONG_EVIDENCE else "some evidence"
    evidence = f"{strength} ({format_p_value(angle.p_value)} {caveat}".rstrip()
    share = "" if np.isnan(angle.share) else f"; explains {angle.share:.0%} of {variance}"
    return f"angle_{j + 1}: {evidence}){share}."


def _whose(angle: Finding, angles: Sequence[Finding]) -> str:
    return f"ensemble {angle.ensemble}'s" if any(other.ensemble for other in angles) else "the"


def _why_doubtful(angle: Finding) -> str:
    return f" {angle.reason}" if angle.verdict == GUESS else ""


def describe_others(
    others: Sequence[Finding], found_any: bool, duration: Duration = lambda rows, _: str(rows)
) -> list[str]:
    """The minor circles; or, after a miss, the best candidate and why it was not taken."""
    if not found_any:
        if not others:
            return ["Nothing stood out enough to be a candidate."]
        best = others[0]
        period = (
            "" if np.isnan(best.period) else f", with a period of {duration(best.period, np.nan)},"
        )
        return [f"The best candidate{period} has {format_p_value(best.p_value)}. {best.reason}"]
    if not (minor := [finding for finding in others if finding.verdict == MINOR]):
        return []
    periods = [duration(f.period, np.nan) for f in minor if not np.isnan(f.period)]
    noun = "a period" if len(periods) == 1 else "periods"
    listing = f", with {noun} of {', '.join(periods)}" if periods else ""
    return [
        f"Real but minor, and left out: {counted(len(minor), 'circle')}{listing}. "
        f"A larger {option('n_components=N')} takes them in."
    ]


def summarize_points(
    angles: Sequence[Finding], others: Sequence[Finding], alpha: float, rows_depend: bool
) -> list[str]:
    if not angles:
        return [NO_CIRCLE, *describe_others(others, False)]
    lines = [headline(angles, alpha)]
    for j, angle in enumerate(angles):
        whose = _whose(angle, angles) if angle.cluster is None else f"cluster {angle.cluster + 1}'s"
        line = describe_angle(j, angle, f"{whose} variance", DEPENDENT_ROWS * rows_depend)
        if angle.found_by == NOTHING_TURNS.found_by:
            line = f"angle_{j + 1}: nothing further turns in the data, so it is always 0."
        elif angle.found_by == KNOWN or angle.verdict == GUESS:
            line += f" {angle.reason}"
        if angle.dihedral:
            bond = "-".join(angle.dihedral.split("-")[1:3])
            line += f" It is the rotation about the bond {bond}, as the dihedral {angle.dihedral}."
        lines.append(line)
    lines += describe_others(others, True)
    if any(angle.cluster is not None for angle in angles):
        lines.append("The data falls into clusters. An angle is 0 outside its own.")
    return lines


def summarize_series(
    angles: Sequence[Finding],
    others: Sequence[Finding],
    locked: Sequence[tuple[int, int, int]],
    alpha: float,
    duration: Duration,
    of_envelope: bool,
) -> list[str]:
    if not angles:
        return [NO_CYCLE, *describe_others(others, False, duration)]
    lines = [headline(angles, alpha)]
    for j, angle in enumerate(angles):
        if angle.found_by == KNOWN:
            lines.append(f"{describe_angle(j, angle, 'the variance')} {angle.reason}")
            if not np.isnan(angle.period):
                lines[-1] += f" Its mean period is {duration(angle.period, np.nan)}."
            continue
        variance = "the envelope's variance" if of_envelope else f"{_whose(angle, angles)} variance"
        motion = _describe_motion(angle, duration)
        lines.append(f"{describe_angle(j, angle, variance)} {motion}{_why_doubtful(angle)}")
        if angle.verdict != GUESS and angle.sure_share < MIN_SURE_SHARE:
            lines[-1] += f" It is absent or in doubt in {1 - angle.sure_share:.0%} of the rows."
    lines += [
        f"angle_{fast + 1} is locked to angle_{slow + 1}, and turns {times} times to its once. "
        "Together they make one loop."
        for slow, fast, times in locked
    ]
    lines += [
        f"The sampling allows an alias, with a period of {duration(f.period, f.period_error)}. "
        + f.reason
        for f in others
        if f.verdict == ALIAS
    ]
    return lines + describe_others(others, True, duration)


def _describe_motion(angle: Finding, duration: Duration) -> str:
    if angle.cycle:
        return describe_cycle(angle)
    if np.isnan(angle.period):
        way = _PROPOSERS.get(angle.found_by)
        return f"It wanders, and was found {way}." if way else "It wanders."
    pace = "steadily, once in" if angle.steady else "with a mean period of"
    return f"It turns {pace} {duration(angle.period, angle.period_error)}."


def describe_validation(table: Any, alpha: float) -> list[str]:
    """Of the table from `validate`, or of None."""
    lines = []
    for angle, share, p in () if table is None else table.itertuples(index=False):
        if np.isnan(p):
            lines.append(
                f"{angle} cannot be tested in these rows, which are too few or too narrow."
            )
        elif p <= alpha:
            lines.append(
                f"{angle} is there in these rows ({format_p_value(p)}), and explains {share:.0%} "
                "of their variance."
            )
        else:
            lines.append(
                f"{angle} is not seen in these rows ({format_p_value(p)}), so its values may be "
                "noise."
            )
    return lines


def describe_range(periods: Iterable[float], unit: str | None) -> list[str]:
    shortest, longest = periods
    if not shortest < longest:
        return []
    return [
        f"Periods from {format_duration(shortest, unit)} to {format_duration(longest, unit)} were "
        f"searched. For others, set {option('period_range=...')}."
    ]


def format_period(length: float, unit: str | None, error: float = np.nan) -> str:
    """A short one also in Hz, and that of a pulse or a breath by the minute."""
    seconds, text = length * SECONDS.get(unit or "", np.nan), format_duration(length, unit, error)
    rates = [f"{1 / seconds:,.4g} Hz"] if seconds <= MAX_SECONDS_IN_HERTZ else []
    if MIN_SECONDS_BY_MINUTE <= seconds <= MAX_SECONDS_BY_MINUTE:
        rates.append(f"{60 / seconds:.3g} a minute")
    return f"{text} ({', or '.join(rates)})" if rates else text


def format_duration(length: float, unit: str | None, error: float = np.nan) -> str:
    """To four digits, or to the first of its standard error. Many seconds become a larger unit."""
    if unit == "s":
        unit, size = next((pair for pair in _LARGER_UNITS if length >= 3 * pair[1]), ("s", 1))
        length, error = length / size, error / size
    if error > 0:
        digits = int(np.clip(-np.floor(np.log10(error)), 0, 12))
        return f"{length:,.{digits}f} ± {error:,.{digits}f} {unit or ''}".rstrip()
    digits = max(3 - int(np.floor(np.log10(length))), 0)
    return f"{length:,.{digits}f} {unit or ''}".rstrip()


def warn_of_angle_columns(points: Any, describe: Callable[[int], str]) -> None:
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
    which = [describe(j) for j in np.flatnonzero(is_angle)[:5].tolist()]
    message = (
        f"Some columns look like angles ({', '.join(which)}), and distances would tear them apart "
        "at the seam. If they are, give the cosine and sine of each instead."
    )
    warn(message)
