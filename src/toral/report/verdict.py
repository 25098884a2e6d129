"""What a fit found, in plain words."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from toral.runtime.wording import counted, option
from toral.search.findings import KNOWN
from toral.summary.numbers import format_duration


@dataclass(frozen=True)
class Verdict:
    tone: str  # "sure", "unsure" or "none"
    headline: str
    detail: str
    advice: list[str] = field(default_factory=list)


def verdict_on(estimator: Any) -> Verdict:
    count, advice = estimator.n_components_, _advice(estimator)
    if count == 0:
        detail = (
            "No candidate both goes right round and is unlikely to be chance (p up to "
            f"{estimator.alpha:g}). That does not prove that there is none: noise or a gap can "
            "hide one."
        )
        ask = (
            "If you know how many circles there are, ask for them with "
            f"{option('n_components=N')}, and check the angles against something that you measured."
        )
        return Verdict(
            "none", estimator._summary().headline.split(":")[0].rstrip("."), detail, [*advice, ask]
        )
    p_values = p_values_of(estimator)
    if not hasattr(estimator, "p_values_"):
        detail = f"Nothing tested whether these circles are real. {_gap(estimator)}"
        return Verdict("unsure", f"{counted(count, 'angle')}, as asked for", detail)
    weak = np.flatnonzero(p_values > estimator.alpha)
    if n_known := list(getattr(estimator, "found_by_", ())).count(KNOWN):
        detail = (
            "The model learnt from the rows whose angle was known, and places every row by its "
            "features alone. Its error is measured on rows whose labels it had not seen."
        )
        if np.isin(weak, range(n_known)).any():
            return Verdict("none", "What was known cannot be decoded", detail)
        if not len(weak):
            return Verdict("sure", estimator._summary().headline.rstrip("."), detail)
    if len(weak):
        listing = ", ".join(f"angle {j + 1} (p = {p_values[j]:.2g})" for j in weak)
        detail = f"Data without a circle often gives as much evidence as there is for {listing}."
        which = "which" if len(weak) == count else f"of which {len(weak)}"
        headline = f"{counted(count, 'angle')}, {which} may be noise"
        return Verdict("unsure", headline, detail, advice)
    detail = (
        f"The data goes round{f' in {count} ways' * (count > 1)}, as a phase or a heading does, so "
        "each row has "
        f"{'an angle' if count == 1 else f'{count} angles'}. The chance that data with no circle "
        f"gives such evidence (the {'largest ' * (count > 1)}p-value) is {p_text(p_values.max())}; "
        f"up to {estimator.alpha:g} counts as real."
    )
    return Verdict("sure", f"Found {counted(count, 'circle')}", detail)


def findings_of(estimator: Any, unit: str | None) -> list[str]:
    """What an automatic fit says of each angle, or of its best candidate, in its own words."""
    if not hasattr(estimator, "p_values_"):
        return []
    summary = estimator._summary(unit) if unit else estimator._summary()
    return [re.sub(r"\bangle_(?=\d)", "angle ", line) for line in summary.findings]


def evidence_rows(estimator: Any, unit: str | None) -> list[dict[str, str]]:
    """`evidence_`, in words."""
    if not hasattr(estimator, "evidence_"):
        return []
    unit = unit or getattr(estimator, "_unit", None)
    return [
        {
            "angle": row.angle.removeprefix("angle_"),
            "found_by": row.found_by,
            "test": row.test,
            "p": p_text(row.p),
            "share": "" if np.isnan(row.share) else f"{row.share:.0%}",
            "period": ""
            if np.isnan(row.period)
            else format_duration(row.period, unit, row.period_error),
            "verdict": row.verdict,
            "reason": row.reason,
        }
        for row in estimator.evidence_.itertuples()
    ]


def _advice(estimator: Any) -> list[str]:
    return list(getattr(getattr(estimator, "_state", None), "advice", ()))


def p_values_of(estimator: Any) -> np.ndarray:
    """One for each angle; NaN where no test was made."""
    return np.asarray(getattr(estimator, "p_values_", [np.nan] * estimator.n_components_), float)


def p_text(p: float) -> str:
    """A test says little about p-values as small as these."""
    return "under 0.001" if p < 0.001 else f"{p:.2g}"


def _gap(estimator: Any) -> str:
    """How far the chosen bars stand out, which is all the evidence that there is."""
    lives = estimator.diagram_[:, 1] - estimator.diagram_[:, 0]
    others = np.delete(lives, estimator.classes_)
    if not len(others):
        return "The diagram holds no other class."
    weakest, rival = float(lives[estimator.classes_].min()), float(others.max())
    return (
        f"The weakest chosen class lasts {weakest / rival:.3g} times as long as the strongest of "
        "the others; a ratio near 1 means that it does not stand out."
    )
