"""The rows of a recording that a fit reads."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.model.channels import Channels, segments_of
from toral.model.segments import Segments


@dataclass(frozen=True)
class Excerpt:
    """Each row is the mean of `stride` rows of the recording."""

    rows: NDArray
    segment_starts: NDArray[np.bool_]  # time does not run into these rows
    stride: int = 1

    def segments(self, channels: Channels) -> Segments:
        """In the principal components in which rhythms are sought."""
        rows, weights = channels.filled(self.rows)
        return segments_of(channels(rows), weights, self.segment_starts)
