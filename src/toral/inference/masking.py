"""Take a recorder's invalid codes and dropouts as gaps, and say so."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from toral.errors import warn
from toral.model.artefacts import artefacts_in


@dataclass
class ArtefactMask:
    """It notes what it has masked, in any number of blocks and on any thread."""

    is_active: bool
    columns: set[int] = field(default_factory=set)

    def __call__(self, rows: NDArray, segment_starts: NDArray[np.bool_]) -> NDArray:
        found = artefacts_in(rows, segment_starts) if self.is_active else None
        if found is None:
            return rows
        self.columns.update(np.flatnonzero(found.any(axis=0)).tolist())
        return np.where(found, np.nan, rows)

    def report(self, describe: Callable[[int], str]) -> None:
        if self.columns:
            where = describe(min(self.columns))
            warn(
                f"Some values of {where}{' and of others' if len(self.columns) > 1 else ''} jump "
                "far out of their range, as invalid codes and dropouts do, so they are taken as "
                "gaps. If they are real, clip them to a smaller size."
            )
