"""Whether a real rhythm is one of the main ones of a recording, or a minor one."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigvalsh

from toral.model.observations import Observations
from toral.search.candidate import Candidate
from toral.search.evidence.spectral_peak import Peak
from toral.search.findings import MINOR

# A rhythm is minor if it has neither of these shares of variance.
MIN_SHARE_OF_STRONGEST = 0.05
MIN_SHARE_OF_RESIDUAL = 0.2  # of what the stronger ones leave, in its own clearest direction
DRIFT_TURNS = 25  # in a segment: what is slower than this, and than the rhythm, is drift
MIN_PEAK_SHARE = 0.1  # of that least variance: the part in the loudest harmonic of a sharp beat
RIPPLE_VARIANCE = 0.003  # of all: what is faint beside this is a filter's ripple, or rounding

FAINT = "It is real, but faint beside the rest of the recording."


class Background:
    """What a further rhythm is measured against: the known ones, and the residuals they leave."""

    def __init__(
        self, residuals: Observations, known: list[Candidate], rival_variance: float
    ) -> None:
        """A rhythm is faint beside the `rival_variance`, as beside a stronger rhythm."""
        variances = (rhythm.fitted.variance for rhythm in known)
        self._strongest = max(rival_variance, RIPPLE_VARIANCE, *variances)
        self._residuals = residuals
        self._covariances: dict[float, NDArray[np.float64]] = {}  # by cutoff

    def residual_variance(self, peak: Peak) -> float:
        """In the peak's channel."""
        return float(self._residual_covariance(peak.period)[peak.channel, peak.channel])

    def is_faint_peak(self, peak: Peak) -> bool:
        """Whether it is too faint even to be one harmonic of a rhythm that is not."""
        variance = peak.excess / MIN_PEAK_SHARE
        if variance >= MIN_SHARE_OF_STRONGEST * self._strongest:
            return False
        return variance < MIN_SHARE_OF_RESIDUAL * self.residual_variance(peak)

    def why_minor(self, rhythm: Candidate) -> tuple[str, str] | None:
        """The verdict and its reason, unless it is a main rhythm."""
        share = rhythm.fitted.variance / self._strongest
        if share >= MIN_SHARE_OF_STRONGEST:
            return None
        residual = self._residual_covariance(rhythm.period)
        clearest = eigvalsh(rhythm.fitted.covariance, residual)[-1]
        return (MINOR, FAINT) if clearest < MIN_SHARE_OF_RESIDUAL else None

    def _residual_covariance(self, period: float) -> NDArray[np.float64]:
        """Without the drift, and with a ridge so that rounding error makes no direction quiet."""
        cutoff = max(period, self._residuals.longest / DRIFT_TURNS)
        if cutoff not in self._covariances:
            fast = self._residuals.faster_than(cutoff).values
            ridge = RIPPLE_VARIANCE**2 * np.eye(fast.shape[1])
            self._covariances[cutoff] = fast.T @ fast / len(fast) + ridge
        return self._covariances[cutoff]
