"""Gram matrices as correlations."""

import numpy as np
from numpy.typing import NDArray


def cosines(gram: NDArray) -> NDArray[np.float64]:
    """Each inner product over the two lengths. A vector of length 0 correlates with nothing."""
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
    return gram / lengths / lengths[:, None]
