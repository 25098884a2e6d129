"""Which features go with which angles, in words."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from toral.recording.recording import Recording
from toral.runtime.wording import counted
from toral.search.findings import Finding

_N_EXAMPLES = 3


def examples_of(labels: NDArray[np.intp], recording: Recording) -> tuple[tuple[str, ...], ...]:
    """The names of the first features of each ensemble."""
    return tuple(
        tuple(map(recording.describe_feature, np.flatnonzero(labels == j)[:_N_EXAMPLES].tolist()))
        for j in range(labels.max(initial=-1) + 1)
    )


def describe_ensembles(
    angles: Sequence[Finding], labels: NDArray[np.intp], examples: Sequence[Sequence[str]]
) -> list[str]:
    """Nothing if there is one, and most features belong to it."""
    n_others, lines = int(np.sum(labels < 0)), []
    if len(examples) < 2 and 2 * n_others <= len(labels):
        return []
    for j, names in enumerate(examples):
        own = [f"angle_{i + 1}" for i, angle in enumerate(angles) if angle.ensemble == j]
        size = int(np.sum(labels == j))
        listing = f" ({', '.join(names)}{', …' * (size > len(names))})" if names else ""
        lines.append(
            f"Ensemble {j} has {' and '.join(own)}, in {counted(size, 'feature')}{listing}."
        )
    if lines and n_others:
        lines.append(f"No angle shows in the other {counted(n_others, 'feature')}.")
    return lines


def check_one_ensemble(angles: Sequence[Finding]) -> None:
    if (count := len({angle.ensemble for angle in angles})) > 1:
        raise ValueError(
            f"The angles belong to {count} ensembles of features, which have no shape in common. "
            "Fit the features of one alone: those where ensembles_ is 0, for instance."
        )
