"""Put a fitted estimator's angles, and all that it says of them, in the frame of known ones."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from toral.estimators.base import is_temporal
from toral.estimators.parameters import check_seed
from toral.estimators.summary import describe_angle, headline
from toral.model.frame import Frame
from toral.recording.known import checked_labels
from toral.recording.recording import Recording
from toral.runtime.wording import counted, option
from toral.search.findings import GUESS, KNOWN, Finding

if TYPE_CHECKING:  # A plain fit need not load the search.
    from toral.search.known.alignment import Alignment


def find_alignment(estimator: Any, recording: Recording) -> "Alignment":
    from toral.search.known.alignment import align

    if recording.known is None:
        raise ValueError("known is None. Give each row's angle in radians, with NaN where unknown.")
    k, n_known = estimator.n_components_, recording.known.shape[1]
    if KNOWN in estimator.found_by_:
        raise ValueError("The model was fitted with known angles, so it is in their frame already.")
    if n_known > k:
        raise ValueError(
            f"The model has {counted(k, 'angle')}, which cannot match {n_known} known. Fit with "
            f"{option('n_components', n_known)}, or decode them with {option('known=...')} in a "
            "new fit."
        )
    turns = np.asarray(estimator._infer(recording)) / (2 * np.pi)
    seed = check_seed(estimator.random_state)
    return align(
        turns, checked_labels(recording.known), is_temporal(estimator), estimator.alpha, seed
    )


def reframed(
    findings: Sequence[Finding], frame: Frame, speeds: NDArray | None = None
) -> tuple[Finding, ...]:
    """A sum of angles is as doubtful as its weakest part. `speeds` are signed."""
    angles = []
    for row, source in zip(frame.matrix, frame.sources, strict=True):
        parts, main = [findings[j] for j in np.flatnonzero(row).tolist()], findings[source]
        if len(parts) > 1:
            weakest = max(parts, key=lambda part: (part.verdict == GUESS, part.p_value))
            speed = np.nan if speeds is None else abs(row[row != 0] @ speeds[row != 0])
            period, steady = 1 / speed if speed else np.nan, all(part.steady for part in parts)
            main = replace(
                weakest, found_by=main.found_by, share=np.nan, period=period, steady=steady
            )
        angles.append(main)
    return (*angles, *findings[len(angles) :])


def renumbered(line: str, j: int) -> str:
    """An angle's line of a summary, as that of the angle j, from 0."""
    return f"angle_{j + 1}:{line.partition(':')[2]}"


def reframed_summary(summary: str, findings: Sequence[Finding], frame: Frame, alpha: float) -> str:
    """That of points, which has a line for each angle after its first."""
    lines = summary.splitlines()[1:]
    angles = [
        describe_angle(j, findings[j], "the variance")
        if frame.is_mixed[j]
        else renumbered(lines[source], j)
        for j, source in enumerate(frame.sources.tolist())
    ]
    return "\n".join([headline(findings[: len(angles)], alpha), *angles, *lines[len(angles) :]])


def describe_alignment(frame: Frame | None, errors: Sequence[float]) -> list[str]:
    if frame is None:
        return []
    lines = [
        f"angle_{j + 1} is aligned with a known angle, and differs from it by "
        f"{np.degrees(error):.1f}° on average."
        for j, error in enumerate(errors)
    ]
    mixed = np.flatnonzero(frame.is_mixed) + 1
    return lines + [f"angle_{j} is a sum or a difference of the angles found." for j in mixed]
