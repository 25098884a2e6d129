"""Are the waits between events more alike than those of events at random times?

The null is a Poisson process, whose quiet spells are exponential however long its events last.
Events that cluster have waits less alike still. The test is that of Moran (1951), which compares
the waits' arithmetic and geometric means, with Bartlett's correction.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtr

# Of the mean wait: a dead time this brief, as a sensor has, is no rhythm.
MIN_WAIT_SHARE = 0.2


def p_value(waits: NDArray[np.float64]) -> float:
    """What is left of an exponential wait, after any time, is exponential too."""
    excess = waits - MIN_WAIT_SHARE * waits.mean()
    excess = excess[excess > 0]
    n = len(excess)
    statistic = 2 * n * (np.log(excess.mean()) - np.log(excess).mean()) / (1 + (n + 1) / (6 * n))
    return float(chdtr(n - 1, max(statistic, 0))) if n > 1 else 1.0
