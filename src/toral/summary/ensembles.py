"""Which features go with which angles, in words."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
from numpy.typing import NDArray

from toral.recording.choice import unique_names
from toral.recording.recording import Recording
from toral.runtime.wording import counted, joined, quoted
from toral.search.findings import Finding


def named(
    findings: Sequence[Finding], recording: Recording, loudest: Sequence[int | None] = ()
) -> tuple[Finding, ...]:
    """With the names of their leaders; and a cycle of the calendar with that of its `loudest`."""
    if recording.kind == "windows":  # Their columns are not the source's.
        return tuple(findings)
    given, several = recording.feature_names or recording.headings, recording.n_features > 1
    names = given or unique_names(None, recording.n_features)
    return tuple(
        replace(
            finding,
            leader_names=tuple(quoted(names[i]) for i in finding.leaders) if several else (),
            feature=quoted(names[j])
            if finding.cycle and (several or given) and j is not None
            else "",
        )
        for finding, j in zip_longest(findings, loudest)
    )


def describe_ensembles(angles: Sequence[Finding], labels: NDArray[np.intp]) -> list[str]:
    """Nothing if there is one, and most features belong to it."""
    n_others, count, lines = int(np.sum(labels < 0)), labels.max(initial=-1) + 1, []
    if count < 2 and 2 * n_others <= len(labels):
        return []
    for j in range(count):
        own = [f"angle_{i + 1}" for i, angle in enumerate(angles) if angle.ensemble == j]
        size = counted(int(np.sum(labels == j)), "feature")
        lines.append(f"Ensemble {j} has {size}, which follow {joined(own)}.")
    if lines and n_others:
        lines.append(f"No angle shows in the other {counted(n_others, 'feature')}.")
    return lines


def check_one_ensemble(angles: Sequence[Finding]) -> None:
    if (count := len({angle.ensemble for angle in angles})) > 1:
        raise ValueError(
            f"The angles belong to {count} ensembles of features, which have no shape in common. "
            "Fit the features of one alone: those where ensembles_ is 0, for instance."
        )
