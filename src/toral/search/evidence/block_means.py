"""Student's t test on the means of blocks of rows, for rows that depend on their neighbours."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

N_BLOCKS = 32  # each is long beside the rows' memory, and half of them still make a t test


def block_labels(n_rows: int) -> NDArray[np.intp]:
    return np.arange(n_rows) * N_BLOCKS // n_rows


def p_value_of_positive_mean(values: NDArray[np.float64], blocks: NDArray[np.intp]) -> float:
    """One-sided. Each block that occurs is one observation."""
    sums = np.bincount(blocks, values)[np.bincount(blocks) > 0]
    if len(sums) < 2 or sums.mean() <= 0:
        return 1.0
    standard_error = sums.std(ddof=1) / np.sqrt(len(sums))
    return float(stdtr(len(sums) - 1, -sums.mean() / (standard_error + 1e-300)))
