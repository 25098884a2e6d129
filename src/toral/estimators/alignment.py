"""The checks of `align`, which both automatic estimators make."""

from typing import Any

import numpy as np

from toral.estimators.base import is_temporal
from toral.estimators.parameters import check_seed
from toral.recording.known import checked_labels
from toral.recording.recording import Recording
from toral.runtime.wording import counted, option
from toral.search.findings import KNOWN
from toral.search.known.alignment import Alignment, align


def find_alignment(estimator: Any, recording: Recording) -> Alignment:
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
