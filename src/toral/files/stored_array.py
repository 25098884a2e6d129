"""An array in a file, from which any range of rows can be read.

The file is opened for each block, so no handle is shared and no mapped page stays in memory.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from toral.recording.tables.table import Table, record_table
from toral.streaming.rows import aligned_blocks


@dataclass(frozen=True)
class StoredArray:
    """The samples are on its first axis; or if it is `transposed`, on its last."""

    path: Path
    stored_shape: tuple[int, ...]
    dtype: np.dtype
    transposed: bool
    chunks: tuple[int, ...] | None

    @property
    def shape(self) -> tuple[int, ...]:
        shape = self.stored_shape
        shape = (shape[-1], *shape[:-1]) if self.transposed else shape
        return (*shape, len(self.dtype.names)) if self.dtype.names else shape

    @property
    def nbytes(self) -> int:
        return math.prod(self.stored_shape) * self.dtype.itemsize

    def blocks(self) -> list[slice]:
        chunk = self.chunks[-self.transposed] if self.chunks else 1
        return aligned_blocks(self.shape[0], math.prod(self.shape[1:]), chunk)

    def expansion(self) -> tuple[int, int]:
        return self.path.stat().st_size, self.nbytes

    def read(self, rows: slice) -> np.ndarray | Table:
        block = self.read_stored(rows)
        if block.dtype.names:
            return record_table(block)
        return np.ascontiguousarray(np.moveaxis(block, -1, 0)) if self.transposed else block

    def read_stored(self, rows: slice) -> np.ndarray:
        """With the axes as they are in the file."""
        raise NotImplementedError

    def key(self, rows: slice) -> Any:
        return (..., rows) if self.transposed else rows

    def if_in_rows(self) -> Self | None:
        """None for what can only be read whole."""
        if self.dtype.hasobject or not self.stored_shape or not self.nbytes:
            return None
        return None if self.dtype.names and (self.transposed or self.stored_shape[1:]) else self
