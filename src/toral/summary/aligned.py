"""The findings of a fit, once its angles are aligned with known ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from toral.model.frame import Framed, is_mixed
from toral.model.interface import AngleModel
from toral.search.candidate import GUESS
from toral.search.findings import Finding
from toral.search.known.alignment import Alignment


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
            # The frequencies add up, and so do their variances.
            spreads = row[row != 0] * [part.period_error / part.period**2 for part in parts]
            main = replace(
                weakest, found_by=main.found_by, share=np.nan, period=period, steady=steady,
                period_error=float(np.linalg.norm(spreads)) * period**2,
            )  # fmt: skip
        angles.append(main)
    return (*angles, *findings[len(angles) :])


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
