"""The variance of a mean of values that depend on their neighbours.

It is the spectrum at frequency 0, estimated from the few slowest terms of the cosine transform
(Müller 2007; Lazarus et al. 2018). Only those need be alike, so the dependence may reach far.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct
from scipy.special import ndtr, stdtrit

COSINE_FACTOR, MIN_COSINES, MAX_COSINES = 0.4, 3, 8  # n values give the factor times n^(2/3)


def long_run_variance(series: NDArray, n_fitted: int = 1) -> float:
    """n times the variance of the mean. Its `n_fitted` slowest terms have been taken out.

    It is widened by Student's law, so that two standard errors hold the truth 95 times in 100.
    """
    count = int(np.clip(COSINE_FACTOR * len(series) ** (2 / 3), MIN_COSINES, MAX_COSINES))
    terms = dct(np.asarray(series, float), norm="ortho")[n_fitted : n_fitted + count]
    if not len(terms):
        return np.nan
    return float(np.mean(terms**2) * (stdtrit(len(terms), ndtr(2)) / 2) ** 2)


def standard_error(series: NDArray) -> float:
    """Of the mean; NaN for under two values."""
    return float(np.sqrt(long_run_variance(series) / len(series))) if len(series) > 1 else np.nan
