"""Place the features on a circle by their correlations, and each row by its population vector."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.search.proposers.planes import most_ring_like_planes, turns_of

MIN_FEATURES = 8  # fewer cannot show that they lie on a ring
MAX_FEATURES = 128  # among more, some are always untuned, and they fill the middle
MIN_ROWS = 64  # two for each block of the test


@dataclass(frozen=True, eq=False)
class FeatureRing:
    loadings: NDArray[np.float64]  # (features, 2), about the ring's centre
    correlations: NDArray[np.float64]  # of the features, without the mean of each row
    first_harmonic: NDArray[np.complex128]  # of each row, over the features' angles
    second_harmonic: NDArray[np.complex128]  # of what the two leading factors leave

    @property
    def feature_turns(self) -> NDArray[np.float64]:
        return turns_of(self.loadings)

    @property
    def plane(self) -> NDArray[np.float64]:
        return np.c_[self.first_harmonic.real, self.first_harmonic.imag]


def applies(n_rows: int, n_features: int) -> bool:
    return n_rows >= MIN_ROWS and MIN_FEATURES <= n_features <= MAX_FEATURES


def feature_ring(values: NDArray) -> FeatureRing | None:
    """None if too few features vary. Their common rise and fall is left out."""
    values = values[:, np.ptp(values, axis=0) > 0].astype(float)
    if not applies(*values.shape):
        return None
    values = (values - values.min(axis=0)) / np.ptp(values, axis=0)  # so that no square overflows
    scores = (values - values.mean(axis=0)) / values.std(axis=0)
    scores -= scores.mean(axis=1, keepdims=True)
    covariance = scores.T @ scores / len(scores)
    variances, axes = np.linalg.eigh(covariance)
    if variances[-2] < 1e-9:
        return None
    factors = axes[:, -2:]
    loadings = most_ring_like_planes(factors[None] * np.sqrt(len(factors)))[0]
    phasors = np.exp(2j * np.pi * turns_of(loadings))
    residuals = scores - scores @ factors @ factors.T
    spreads = np.sqrt(covariance.diagonal()) + 1e-12
    correlations = covariance / np.outer(spreads, spreads)
    return FeatureRing(loadings, correlations, scores @ phasors, residuals @ phasors**2)
