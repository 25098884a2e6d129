"""What an automatic fit says of its candidates: their table, and the angles' p-values."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from toral.search.candidate import ACCEPTED, GUESS
from toral.search.findings import Finding

if TYPE_CHECKING:
    import pandas as pd

NOT_RECORDED = "An earlier version of Toral fitted it, and did not record the test."


def unrecorded(found_by: Iterable[str], p_values: Iterable[float], alpha: float) -> list[Finding]:
    """The angles of a model that was saved before findings were."""
    return [
        Finding(proposer, "", float(p), math.nan, ACCEPTED if p <= alpha else GUESS, NOT_RECORDED)
        for proposer, p in zip(found_by, p_values, strict=True)
    ]


def evidence_table(findings: Sequence[Finding], n_angles: int, rate: float = 1) -> "pd.DataFrame":
    import pandas as pd

    names = [f"angle_{j + 1}" if j < n_angles else "" for j in range(len(findings))]
    columns = {
        "angle": (names, str),
        "found_by": ([finding.found_by for finding in findings], str),
        "test": ([finding.test for finding in findings], str),
        "p": ([finding.p_value for finding in findings], float),
        "share": ([finding.share for finding in findings], float),
        "period": ([finding.period / rate for finding in findings], float),
        "period_error": ([finding.period_error / rate for finding in findings], float),
        "verdict": ([finding.verdict for finding in findings], str),
        "reason": ([finding.reason for finding in findings], str),
        "ensemble": ([finding.ensemble for finding in findings], int),
    }
    return pd.DataFrame(
        {name: pd.Series(data, dtype=kind) for name, (data, kind) in columns.items()}
    )


def labels_or_one(labels: NDArray[np.intp] | None, n_features: int, n_angles: int) -> NDArray:
    """A model that was saved before there were ensembles has all its features in one."""
    return np.full(n_features, 0 if n_angles else -1) if labels is None else labels.copy()


def set_p_values_and_proposers(estimator: Any, angles: Sequence[Finding]) -> None:
    estimator.p_values_ = np.array([angle.p_value for angle in angles])
    estimator.found_by_ = np.array([angle.found_by for angle in angles], object)
