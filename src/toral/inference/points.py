"""A point cloud's model on rows, in blocks of a size that stays in the cache."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import to_radians
from toral.geometry.validation import check_finite
from toral.model.observations import Observations
from toral.model.points import PointModel
from toral.runtime.threads import blocks, parallel_map

_MIN_BLOCK_ROWS, _MAX_BLOCK_ROWS = 64, 4096
_BLOCK_VALUES = 2**22

Method = Callable[[PointModel, Observations], NDArray]


@dataclass(frozen=True)
class PointFunction:
    """Calls a method on the rows' coordinates, less their groups' offsets. It can be pickled."""

    model: PointModel
    method: Method
    row_shape: tuple[int, ...]  # of the result for one row
    absent: tuple[int, ...] = ()  # features
    offsets: NDArray[np.float64] | None = None  # of each group
    codes: NDArray[np.intp] | None = None  # the group of each row of the whole input

    def __call__(self, data: Any, first_row: int = 0) -> NDArray[np.float64]:
        def on_block(rows: slice) -> NDArray[np.float64]:
            points = self.model.coordinates(data[rows])
            if self.offsets is not None and self.codes is not None:
                check_finite(points, first_row + rows.start)
                points = points - self.offsets[self.codes[first_row:][rows]]
            return self.method(self.model, replace(Observations.of(points), absent=self.absent))

        return map_blocks(on_block, data.shape[0], *self.row_shape, n_features=data.shape[1])


def angles(fitted: PointModel, points: Observations) -> NDArray[np.float64]:
    return to_radians(fitted.model.posterior(points).mean)


def angles_and_sd(fitted: PointModel, points: Observations) -> NDArray[np.float64]:
    posterior = fitted.model.posterior(points)
    return np.hstack([to_radians(posterior.mean), posterior.sd])


def coordinates(_: PointModel, points: Observations) -> NDArray:
    return points.values


def map_blocks(
    function: Callable[[slice], NDArray], n_rows: int, *row_shape: int, n_features: int = 0
) -> NDArray[np.float64]:
    result = np.empty((n_rows, *row_shape))

    def fill(rows: slice) -> None:
        result[rows] = function(rows)

    size = _BLOCK_VALUES // max(n_features, *row_shape, 1)
    parallel_map(fill, blocks(n_rows, int(np.clip(size, _MIN_BLOCK_ROWS, _MAX_BLOCK_ROWS))))
    return result
