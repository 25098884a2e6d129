"""Apply a method of a fitted torus to rows, in blocks of a size that stays in the cache."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from toral.geometry.validation import check_finite
from toral.runtime.threads import blocks, parallel_map

if TYPE_CHECKING:
    from toral.model.known.points import AnyTorus

_MIN_BLOCK_ROWS, _MAX_BLOCK_ROWS = 64, 4096
_BLOCK_VALUES = 2**22

TorusMethod = Callable[["AnyTorus", NDArray], NDArray]


@dataclass(frozen=True)
class TorusFunction:
    """Embeds rows, removes their groups' offsets, and calls `method`. It can go to a worker."""

    torus: "AnyTorus"
    method: TorusMethod
    row_shape: tuple[int, ...]  # of the result for one row
    offsets: NDArray[np.float64] | None = None  # of each group
    codes: NDArray[np.intp] | None = None  # the group of each row of the whole input

    def __call__(self, data: Any, first_row: int = 0) -> NDArray[np.float64]:
        def on_block(rows: slice) -> NDArray[np.float64]:
            points: Any = self.torus.points(data[rows])
            points = points.toarray() if issparse(points) else points  # for a model of dense rows
            if self.offsets is not None and self.codes is not None:
                check_finite(points, first_row + rows.start)
                points = points - self.offsets[self.codes[first_row:][rows]]
            return self.method(self.torus, points)

        return map_blocks(on_block, data.shape[0], *self.row_shape, n_features=data.shape[1])


def map_blocks(
    function: Callable[[slice], NDArray], n_rows: int, *row_shape: int, n_features: int = 0
) -> NDArray[np.float64]:
    result = np.empty((n_rows, *row_shape))

    def fill(rows: slice) -> None:
        result[rows] = function(rows)

    size = _BLOCK_VALUES // max(n_features, *row_shape, 1)
    parallel_map(fill, blocks(n_rows, int(np.clip(size, _MIN_BLOCK_ROWS, _MAX_BLOCK_ROWS))))
    return result
