"""What the model says of the sampled rows: their angles, how sure those are, and their shape."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from toral.errors import gathering
from toral.estimators.base import is_temporal
from toral.inference.topology import Topology
from toral.recording.recording import Recording
from toral.report.sample import Sample


@dataclass(frozen=True)
class Placement:
    angles: NDArray[np.float64]
    guessed: bool  # no circle was found, and the angle is that of the best candidate
    deviations: NDArray[np.float64] | None
    topology: Topology | None  # its loops index the sample
    n_uncovered: int


def place(estimator: Any, sample: Sample) -> Placement:
    points, count = sample.recording, estimator.n_components_
    # Some rows of a distance matrix can be placed, but say too little about each other.
    comparable = estimator.metric != "precomputed" or len(sample.rows) == sample.n_rows
    topology = None
    with gathering():  # The page says these things in its own way.
        if not count:
            guess = _best_guess(estimator, points) if comparable else None
            angles = np.empty((len(sample.rows), 0)) if guess is None else guess
            return Placement(angles, guess is not None, None, None, 0)
        try:
            inferred = estimator._infer(points, hasattr(estimator, "uncertainty"))
        except ValueError:  # The oldest model files hold no model of the noise.
            inferred = estimator._infer(points)
        angles, deviations = inferred[:, :count], inferred[:, count:]
        if comparable and (count > 1 or not is_temporal(estimator)):
            with suppress(ValueError):  # as for too few rows
                topology = estimator._topology(points, angles)
        covered = estimator.covered(points) if hasattr(estimator, "covered") else np.ones(1, bool)
    n_uncovered = int(np.sum(~covered))
    return Placement(angles, False, deviations if deviations.size else None, topology, n_uncovered)


def _best_guess(estimator: Any, points: Recording) -> NDArray | None:
    guess = clone(estimator).set_params(n_components=1, verbose=False)
    try:
        angles = np.asarray(guess.fit_transform(points))
    except ValueError:  # The rows at hand may be too few, or lack the pinned landmarks.
        return None
    return angles if np.ptp(np.nan_to_num(angles)) else None
