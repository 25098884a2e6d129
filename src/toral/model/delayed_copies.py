"""Channels that only repeat another one some rows later, as the columns of sliding windows do.

They tell a model in time nothing new. But their principal components are band-pass filters, which
would make a rhythm of any noise.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

MAX_DELAY = 256  # in rows, from one copy to the next
_STRETCH, _MAX_STRETCHES = 16, 2**15


def delayed_copies(values: NDArray) -> list[int]:
    """The columns that are exact copies of earlier ones. A stretch of each suggests the delay."""
    n, width = values.shape
    reach = min(max(_MAX_STRETCHES // width, 2), MAX_DELAY, (n - _STRETCH) // 4)
    if reach < 1:
        return []
    stretches = sliding_window_view(
        values[n // 2 - reach - _STRETCH // 2 :][: 2 * reach + _STRETCH], _STRETCH, axis=0
    )
    keys = (stretches * np.random.default_rng(0).normal(size=_STRETCH)).sum(axis=2).T
    _, firsts, inverse = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    sources, places = np.divmod(firsts[inverse].reshape(keys.shape)[:, reach], keys.shape[1])
    copies = []
    for column in np.flatnonzero((sources < np.arange(width)) & (places != reach)).tolist():
        original = values[places[column] :][: n - 2 * reach, sources[column]]
        if np.array_equal(values[reach : n - reach, column], original, equal_nan=True):
            copies.append(column)
    return copies
