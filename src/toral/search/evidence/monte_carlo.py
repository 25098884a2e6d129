"""A p-value from simulations of the null."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

EXCEEDANCES_TO_STOP = 10  # the p-value is then known to about a third of itself
MAX_BATCHES = 30  # of a hundred draws or more, which can show a p-value of 0.0003


def monte_carlo_p_value(
    observed: float,
    draw: Callable[[int], NDArray[np.float64]],
    max_batches: int | None = None,
    enough: float = 0,
) -> float:
    """P(null ≤ observed), from numbered batches, stopping early (Besag and Clifford 1991).

    It also stops once it is as low as is `enough`, with no draw below the observed.
    """
    n_below = n_drawn = 0
    for batch in range(max_batches or MAX_BATCHES):
        values = draw(batch)
        below = np.flatnonzero(values <= observed)
        if n_below + len(below) >= EXCEEDANCES_TO_STOP:
            last = int(below[EXCEEDANCES_TO_STOP - n_below - 1])
            return EXCEEDANCES_TO_STOP / (n_drawn + last + 1)
        n_below, n_drawn = n_below + len(below), n_drawn + len(values)
        if not n_below and 1 / (n_drawn + 1) <= enough:
            break
    return (n_below + 1) / (n_drawn + 1)
