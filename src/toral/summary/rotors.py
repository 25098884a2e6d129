"""Which of a molecule's dihedrals each angle is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from toral.model.interface import AngleModel
from toral.model.observations import Observations
from toral.search.findings import Finding


def with_dihedrals(
    findings: list[Finding], model: AngleModel, features: NDArray, names: Sequence[str]
) -> list[Finding]:
    """The `features` and their `names` are those of `Dihedrals`."""
    phasors = np.exp(-2j * np.pi * model.posterior(Observations.of(features)).mean)
    nearest = np.abs(phasors.T @ (features[:, ::2] + 1j * features[:, 1::2])).argmax(axis=1)
    angles = [
        replace(angle, dihedral=names[2 * j].removeprefix("cos_"))
        if angle.found_by == "columns"
        else angle
        for angle, j in zip(findings, nearest.tolist(), strict=False)
    ]
    return angles + findings[len(angles) :]
