"""What a fit found, in plain words."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from toral.files.data import counted

_IF_NONE = [
    "If the rows are a time series, make sliding windows about one period long (--window, or "
    "SlidingWindow). A single channel shows its cycles only in that way.",
    "If the columns have different units, standardise them (--standardize).",
    "If the values are spike counts, smooth them in time and take square roots.",
    "If the rows differ in overall size or brightness, use the cosine metric (--metric cosine).",
    "If part of the cycle was rarely visited, record more: a circle with a gap is an arc.",
    "If you know how many circles there are, ask for them (--components, or n_components), and "
    "judge the result by eye.",
]


@dataclass(frozen=True)
class Verdict:
    tone: str  # "sure", "unsure" or "none"
    headline: str
    detail: str
    advice: list[str] = field(default_factory=list)


def verdict_on(estimator: Any) -> Verdict:
    count = estimator.n_components_
    if count == 0:
        detail = (
            "No loop in the data stands out from those that chance makes. That does not prove "
            "that there is none: noise or a gap can hide one."
        )
        return Verdict("none", "No circle was found", detail, _IF_NONE)
    p_values = p_values_of(estimator)
    if not hasattr(estimator, "p_values_"):
        detail = f"Nothing tested whether these circles are real. {_gap(estimator)}"
        return Verdict("unsure", f"{counted(count, 'angle')}, as asked for", detail)
    weak = np.flatnonzero(p_values > estimator.alpha)
    if len(weak):
        listing = ", ".join(f"angle {j + 1} (p = {p_values[j]:.2g})" for j in weak)
        detail = f"Data without a circle often gives as much evidence as there is for {listing}."
        which = "which" if len(weak) == count else f"of which {len(weak)}"
        headline = f"{counted(count, 'angle')}, {which} may be noise"
        return Verdict("unsure", headline, detail, _IF_NONE[:-1])
    subject = "The circle stands" if count == 1 else "Each circle stands"
    detail = (
        f"{subject} out from what chance makes: the {'largest ' * (count > 1)}p-value is "
        f"{p_text(p_values.max())}, against a threshold of {estimator.alpha:g}."
    )
    return Verdict("sure", f"Found {counted(count, 'circle')}", detail)


def p_values_of(estimator: Any) -> np.ndarray:
    """One for each angle; NaN where no test was made."""
    return np.asarray(getattr(estimator, "p_values_", [np.nan] * estimator.n_components_), float)


def p_text(p: float) -> str:
    """The calibration says little about p-values as small as these."""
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
