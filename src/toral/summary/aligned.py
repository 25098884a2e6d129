"""The findings and the summary of a fit, once its angles are aligned with known ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from toral.model.frame import Framed, is_mixed
from toral.model.interface import AngleModel
from toral.search.candidate import GUESS
from toral.search.findings import Finding
from toral.search.known.alignment import Alignment
from toral.summary.sentences import describe_angle, headline


def reframed(
    findings: Sequence[Finding], frame: Alignment, speeds: NDArray | None = None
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


def reframed_summary(
    summary: str, findings: Sequence[Finding], frame: Alignment, alpha: float
) -> str:
    """That of points, which has a line for each angle after its first."""
    lines = summary.splitlines()[1:]
    angles = [
        describe_angle(j, findings[j], "the variance")
        if is_mixed(frame.matrix)[j]
        else renumbered(lines[source], j)
        for j, source in enumerate(frame.sources.tolist())
    ]
    return "\n".join([headline(findings[: len(angles)], alpha), *angles, *lines[len(angles) :]])


def describe_alignment(model: AngleModel, errors: Sequence[float]) -> list[str]:
    if not isinstance(model, Framed):
        return []
    lines = [
        f"angle_{j + 1} is aligned with a known angle, and differs from it by "
        f"{np.degrees(error):.1f}° on average."
        for j, error in enumerate(errors)
    ]
    mixed = np.flatnonzero(is_mixed(model.matrix)) + 1
    return lines + [f"angle_{j} is a sum or a difference of the angles found." for j in mixed]
