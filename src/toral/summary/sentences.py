"""The summary of an automatic fit: what was found, how sure that is, and in which features."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from toral.errors import NoCircleWarning, warn
from toral.runtime.wording import counted, joined, option
from toral.search.candidate import ALIAS, GUESS, MINOR, REJECTED
from toral.search.findings import KNOWN, NOTHING_TURNS, Finding
from toral.summary.calendar import describe_cycle
from toral.summary.numbers import format_duration, format_p_value

NO_CIRCLE = "No circle was found."
NOT_CONVERGED = "The fit of a rhythm had not converged when it stopped, so its angle may be rough."
MIN_SURE_SHARE = 0.8  # of the rows, under which the summary says that an angle is often unknown
STRONG_EVIDENCE = 0.005  # the p-value under which evidence is "strong": a tenth of the usual alpha
NEAR_MISS = 0.5  # the p-value under which a rejected candidate is worth a word

Duration = Callable[[float, float], str]  # words a number of rows, with its standard error or NaN


class Summary(NamedTuple):
    headline: str
    findings: list[str]
    advice: list[str]  # what to try after a miss or a guess
    next_step: str = ""

    def __str__(self) -> str:
        return "\n".join(
            filter(None, [self.headline, *self.findings, *self.advice, self.next_step])
        )


def headline(findings: Sequence[Finding], n_angles: int, alpha: float) -> str:
    angles = findings[:n_angles]
    if not angles:
        is_faint = any(finding.verdict == MINOR for finding in findings)
        return "No clear circle was found." if is_faint else NO_CIRCLE
    n_known = sum(angle.found_by == KNOWN for angle in angles)
    found = f"Decoded {counted(n_known, 'known angle')}" if n_known else "Found"
    further = counted(len(angles) - n_known, "further circle" if n_known else "circle")
    ending = "" if n_known == len(angles) else f"{', and found' * bool(n_known)} {further}"
    return _describe_weak_evidence(angles, alpha) or f"{found}{ending}."


def warn_of_weak_evidence(findings: Sequence[Finding], n_angles: int, alpha: float) -> None:
    if not n_angles:
        warn(headline(findings, 0, alpha), NoCircleWarning)
    elif message := _describe_weak_evidence(findings[:n_angles], alpha):
        warn(message)


def _describe_weak_evidence(angles: Sequence[Finding], alpha: float) -> str:
    """Which angles the data does not support, or nothing if it supports all."""
    weak = {
        j: f"angle_{j + 1} ({format_p_value(a.p_value)})"
        for j, a in enumerate(angles)
        if a.p_value > alpha
    }
    if failed := joined([text for j, text in weak.items() if angles[j].found_by == KNOWN]):
        return f"What was known cannot be decoded from these features, and is a guess: {failed}."
    if not weak:
        return ""
    return (
        f"The data supports {len(angles) - len(weak)} of the {counted(len(angles), 'angle')} asked "
        f"for. Doubtful, and perhaps only chance: {joined(list(weak.values()))}."
    )


def describe_points(angles: Sequence[Finding], others: Sequence[Finding]) -> list[str]:
    lines = []
    for j, angle in enumerate(angles):
        whose = _whose(angle, angles) if angle.cluster is None else f"cluster {angle.cluster + 1}'s"
        bond = "-".join(angle.dihedral.split("-")[1:3])
        rotor = f"It is the rotation about the bond {bond}, as the dihedral {angle.dihedral}."
        lines.append(_describe_angle(j, angle, f"{whose} variance", rotor * bool(angle.dihedral)))
    if any(angle.cluster is not None for angle in angles):
        lines.append("The data falls into clusters. An angle is 0 outside its own.")
    return lines + _describe_others(others, len(angles), lambda rows, _: str(rows))


def describe_series(
    angles: Sequence[Finding],
    others: Sequence[Finding],
    locked: Sequence[tuple[int, int, int]],
    duration: Duration,
    of_envelope: bool,
) -> list[str]:
    lines = []
    for j, angle in enumerate(angles):
        variance = "the envelope's variance" if of_envelope else f"{_whose(angle, angles)} variance"
        lines.append(_describe_angle(j, angle, variance, _describe_motion(angle, duration)))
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
    return lines + _describe_others(others, len(angles), duration)


def _whose(angle: Finding, angles: Sequence[Finding]) -> str:
    return f"ensemble {angle.ensemble}'s" if any(other.ensemble for other in angles) else "the"


def _describe_angle(j: int, angle: Finding, variance: str, nature: str) -> str:
    """`nature` says what kind of angle it is."""
    if angle.found_by == NOTHING_TURNS.found_by:
        return f"angle_{j + 1}: nothing further turns in the data, so it is always 0."
    is_guess = angle.verdict == GUESS
    strength = "strong evidence" if angle.p_value < STRONG_EVIDENCE else "some evidence"
    share = "" if np.isnan(angle.share) else f"; explains {_percent(angle.share)} of {variance}"
    evidence = f"{'doubtful' if is_guess else strength} ({format_p_value(angle.p_value)})"
    sentences = [f"angle_{j + 1}: {evidence}{share}.", nature]
    if is_guess or angle.found_by == KNOWN:
        sentences.append(angle.reason)
    if angle.leader_names and not (is_guess or angle.dihedral or angle.feature):
        sentences.append(f"It shows best in {joined(angle.leader_names)}.")
    if angle.sure_share < MIN_SURE_SHARE and not is_guess:
        sentences.append(f"It is absent or in doubt in {1 - angle.sure_share:.0%} of the rows.")
    return " ".join(filter(None, sentences))


def _describe_motion(angle: Finding, duration: Duration) -> str:
    if angle.cycle:
        return describe_cycle(angle)
    if np.isnan(angle.period):
        return "" if angle.found_by == KNOWN else "It wanders, with no period."
    pace = "steadily, once in" if angle.steady else "with a mean period of"
    return f"It turns {pace} {duration(angle.period, angle.period_error)}."


def _describe_others(others: Sequence[Finding], n_angles: int, duration: Duration) -> list[str]:
    """The minor circles; or, after a miss, what came nearest."""
    if minor := [finding for finding in others if finding.verdict == MINOR]:
        periods = [duration(f.period, np.nan) for f in minor if not np.isnan(f.period)]
        kinds = [counted(len(minor) - len(periods), "ring")] * (len(periods) < len(minor))
        rhythms = "a rhythm with a period" if len(periods) == 1 else "rhythms with periods"
        kinds += [f"{rhythms} of {joined(periods)}"] * bool(periods)
        share = np.fmax.reduce([finding.share for finding in minor])
        which = "It" if len(minor) == 1 else "The strongest"
        size = "" if np.isnan(share) else f" {which} explains {_percent(share)} of the variance."
        return [
            f"Too faint to be given an angle: {joined(kinds)}.{size} For such an angle, set "
            f"{option('n_components', n_angles + 1)}."
        ]
    if n_angles or not others:
        return []
    best = others[0]
    noun = "ring" if np.isnan(best.period) else f"period of {duration(best.period, np.nan)}"
    if best.verdict != REJECTED or best.is_vetoed:
        return [f"A possible {noun} was set aside. {best.reason}"]
    if best.p_value < NEAR_MISS:
        return [f"There is a hint of a {noun}, but it could be chance (p = {best.p_value:.2g})."]
    return []


def _percent(share: float) -> str:
    return "under 1%" if share < 0.005 else f"{share:.0%}"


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
        f"searched. For others, set {option('period_range')}."
    ]
