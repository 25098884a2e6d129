"""How far a walk's channels disagree about the angle, over what its noise would give.

Each channel pulls the angle by its score, the slope of its log-likelihood. If the model is right,
the variance of a score is its Fisher information. The ratio of the two is the sandwich estimator's
factor on the angle's variance (White 1982). It is taken over blocks of as many rows as the smoother
pools, so it also counts noise that lasts, and spikes that come in bursts.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from toral.model.emissions import Poisson
from toral.model.walk.gain import ScaledGaussian
from toral.model.walk.model import Walk
from toral.runtime.threads import blocks

LOCAL_BLOCKS = 9  # over which the misfit of a row is averaged
_VALUES_AT_ONCE = 2**17


class Misfit(NamedTuple):
    """Sums over each block of rows."""

    seen: NDArray[np.float64]  # of the channels' squared scores
    expected: NDArray[np.float64]
    matched: NDArray[np.float64]  # of the product of a row with its tuning, about the mean row
    power: NDArray[np.float64]  # and of the tuning with itself

    @property
    def dispersion(self) -> float:
        return float(self.seen.sum() / (self.expected.sum() + 1e-12 * self.seen.sum() + 1e-300))


def misfit_of(walk: Walk, values: NDArray, weights: NDArray, turns: NDArray) -> Misfit:
    size = walk.pooled_rows * max(_VALUES_AT_ONCE // (walk.pooled_rows * values.shape[1]), 1)
    parts = [_sums(walk, values[r], weights[r], turns[r]) for r in blocks(len(values), size)]
    return Misfit(*np.hstack(parts))


def widened(
    walk: Walk, values: NDArray, weights: NDArray, turns: NDArray, deviations: NDArray
) -> NDArray[np.float64]:
    """The deviations, with the doubt about the pace and with the misfit of the rows round about.

    That also counts tuning that is shallower than it was fitted, and so tells less.
    """
    factors = np.ones(1)
    if walk.pooled_rows:
        sums = np.array(misfit_of(walk, values, weights, turns))
        local = Misfit(*uniform_filter1d(sums, LOCAL_BLOCKS, mode="constant"))
        depth = (local.matched / (local.power + 1e-300)).clip(1e-6, 1)
        factors = walk.weight * local.seen / (local.expected.clip(0) + 1e-300) / depth**2
        factors = factors.clip(1, 1e6).repeat(walk.pooled_rows)[: len(values)]
    return np.asarray(
        np.sqrt(factors[:, None] * deviations**2 + walk.pace_variances).clip(0, np.pi)
    )


def _sums(walk: Walk, values: NDArray, weights: NDArray, turns: NDArray) -> NDArray[np.float64]:
    noise, means, starts = (
        walk.noise,
        walk.means(turns),
        np.arange(0, len(values), walk.pooled_rows),
    )
    slopes, weights = walk.series.slopes(turns), weights[:, None]
    if isinstance(noise, Poisson):
        gains = noise.gains(values.sum(axis=1), means.sum(axis=1))[:, None]
        mean = np.exp(walk.at_nodes).mean(axis=0)
        residuals, variances = values - gains * means, gains * means
        tuning = gains * (means - mean)
        contrast = np.log(means / mean)
    else:
        gains, apex = np.ones((len(values), 1)), np.zeros(1)
        if isinstance(noise, ScaledGaussian):
            gains, apex = noise.gains(values, means)[:, None], noise.apex
        residuals = (values - apex - gains * (means - apex)) @ noise.whitening
        slopes, variances = gains * slopes @ noise.whitening, np.ones(1)
        tuning = contrast = gains * (means - walk.series.coefficients[0]) @ noise.whitening
    scores = np.add.reduceat(weights * residuals * slopes, starts, axis=1)
    information = np.add.reduceat(weights * variances * slopes**2, starts, axis=1)
    totals = information.sum(axis=2)
    # The angle is where the scores sum to about 0, which takes a degree of freedom from them.
    spent = np.vecdot(information, information) / (totals + 1e-300)
    expected = totals - spent if values.shape[1] > 1 else totals
    power, excess = (
        np.add.reduceat(np.vecdot(weights * contrast, a), starts) for a in (tuning, residuals)
    )
    return np.array(
        [np.vecdot(scores, scores).sum(axis=0), expected.sum(axis=0), power + excess, power]
    )
