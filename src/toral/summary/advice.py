"""What to try after a miss. Each piece of advice is given only where the data calls for it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from toral.recording.recording import Recording
from toral.runtime.wording import is_command, listed, option, quoted
from toral.search import vetoes
from toral.search.candidate import ACCEPTED
from toral.search.findings import Finding

MIN_UNIT_RATIO = 30.0  # of two columns' spreads, from which they seem to be in different units
MIN_SIZE_VARIATION = 0.3  # of the rows' totals, relative, from which size may hide a ring
FEW_ROWS = 100  # a noisy ring is often missed among fewer
_MAX_LISTED_EPOCHS, _MAX_ROWS = 6, 2000


def next_step(n_angles: int) -> str:
    if not n_angles:
        return f"To get the best guess at an angle anyway, set {option('n_components=1')}."
    if is_command():
        return (
            "Next, look at it with --report FILE.html; or save it with --model FILE, and test it "
            "on other data with toral transform."
        )
    return "Next, look at it with toral.write_report, or test it on other data with validate."


def advice_for_points(
    recording: Recording, points: Any, findings: Sequence[Finding], rows_depend: bool
) -> list[str]:
    advice = _from_labels(recording, "subjects or batches") + _from_best_candidate(findings)
    if rows_depend:
        remedy = "add --series" if is_command() else "use TemporalCoordinates"
        advice.append(f"Neighbouring rows are alike. If they are in order of time, {remedy}.")
    if isinstance(points, np.ndarray) and points.ndim == 2:
        advice += _from_scales(points[:: -(-len(points) // _MAX_ROWS)].astype(float))
    if points.shape[0] < FEW_ROWS:
        advice.append(f"There are only {points.shape[0]} rows, and a noisy ring needs more.")
    return advice


def advice_for_series(recording: Recording, findings: Sequence[Finding]) -> list[str]:
    advice = _from_labels(recording, "trials or sessions") + _from_best_candidate(findings)
    remedy = f"set {option('period=P')}: a fainter rhythm is then significant"
    return [*advice, f"If you know the period roughly, {remedy}."]


def _from_labels(recording: Recording, units: str) -> list[str]:
    advice = []
    if names := recording.epoch_names:
        listing = listed([quoted(name) for name in names], _MAX_LISTED_EPOCHS)
        advice.append(
            f"The recording has epochs ({listing}), and a circle may show in only one. Try "
            f"{option('during=NAME')}."
        )
    if recording.groups is None:
        advice.append(
            f"If the rows come from several {units}, name them with {option('groups=COLUMN')}."
        )
    return advice


def _from_best_candidate(findings: Sequence[Finding]) -> list[str]:
    best = next((finding for finding in findings if finding.verdict != ACCEPTED), None)
    if best and best.reason in (vetoes.GAP, vetoes.ONE_PASS, vetoes.ONE_PATH):
        return ["If part of the circle was seldom visited, a longer recording may close it."]
    return []


def _from_scales(points: np.ndarray) -> list[str]:
    advice, points = [], points / (np.abs(points).max() or 1)
    spreads = points.std(axis=0)
    if spreads.max() > MIN_UNIT_RATIO * np.median(spreads) > 0:
        advice.append(
            "The columns differ widely in spread. If units do too, add "
            f"{option('standardize=True')}."
        )
    totals = points.sum(axis=1)
    if points.min() >= 0 and totals.std() > MIN_SIZE_VARIATION * totals.mean():
        advice.append(
            "The rows differ widely in their totals. To ignore that, set "
            f"{option('metric', 'cosine')}."
        )
    return advice
