"""The plane in which the rows rotate most, at each time scale.

It is the leading eigenplane of the antisymmetric part of the lagged covariance, as in jPCA
(Churchland et al. 2012). Only alternate blocks of rows choose it, so that the others can test it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from toral.model.space import leading_eigenvectors
from toral.search.evidence.block_means import block_labels
from toral.search.smoothing import normalized_counts

QUARTER_TURN = 2  # the lag, in bins. Bins double from one scale to the next.
MIN_BINS = 100  # at the coarsest scale: a dozen turns, and three bins in each block
N_COMPONENTS = 8  # principal components in which the plane is sought
_MAX_BINS = 2**15  # at the finest scale


@dataclass(frozen=True, eq=False)
class Rotation:
    bin_rows: int
    segments: NDArray[np.intp]  # of each bin
    blocks: NDArray[np.intp]
    phasors: NDArray[np.complex128]  # each bin in the whitened plane, turning anticlockwise
    area: float  # swept in a quarter turn, as a share of all the variance at this scale

    @property
    def proposing(self) -> NDArray[np.bool_]:
        return self.blocks % 2 == 0

    def pairs(self, lag: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        return _pairs(self.segments, lag)

    def plane(self, n_rows: int) -> NDArray[np.float64]:
        """Each row of the recording in the plane."""
        centres = (np.arange(len(self.phasors)) + 1 / 2) * self.bin_rows - 1 / 2
        at_rows = np.interp(np.arange(n_rows), centres, self.phasors)
        return np.c_[at_rows.real, at_rows.imag]


def rotations(
    values: NDArray, segment_starts: NDArray[np.bool_], counts: bool
) -> Iterator[Rotation]:
    bins, segments, bin_rows = values.astype(np.float32), segment_starts.cumsum(), 1
    while len(bins) >= MIN_BINS:
        if len(bins) <= _MAX_BINS:
            smooth = gaussian_filter1d(bins, QUARTER_TURN / 2, axis=0).astype(float)
            points = normalized_counts(smooth) if counts else smooth - smooth.mean(axis=0)
            if (rotation := _rotation(points, segments, bin_rows)) is not None:
                yield rotation
        bins, segments = (bins[:-1:2] + bins[1::2]) / 2, segments[:-1:2]
        bin_rows *= 2


def _rotation(points: NDArray, segments: NDArray[np.intp], bin_rows: int) -> Rotation | None:
    points = points - points.mean(axis=0)
    covariance = points.T @ points / len(points)
    scores = points @ leading_eigenvectors(covariance, N_COMPONENTS)[1]
    blocks, (earlier, later) = block_labels(len(points)), _pairs(segments, QUARTER_TURN)
    proposing = blocks[earlier] % 2 == 0
    if scores.shape[1] < 2 or not proposing.any():
        return None
    lagged = scores[later[proposing]].T @ scores[earlier[proposing]] / proposing.sum()
    areas, vectors = np.linalg.eigh(1j * (lagged - lagged.T))
    plane = scores @ np.c_[vectors[:, -1].real, vectors[:, -1].imag]
    left, _, right = np.linalg.svd(plane, full_matrices=False)
    white = left @ right * np.sqrt(len(plane))  # without a reflection, which would turn it round
    area = float(areas[-1] / covariance.trace())
    return Rotation(bin_rows, segments, blocks, white[:, 0] + 1j * white[:, 1], area)


def _pairs(segments: NDArray[np.intp], lag: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The bins that are `lag` apart within a segment."""
    earlier = np.flatnonzero(segments[lag:] == segments[:-lag])
    return earlier, earlier + lag
