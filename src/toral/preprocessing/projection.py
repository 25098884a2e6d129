"""Wide frames on their leading principal components, so that long windows of them stay small."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from toral.runtime.threads import blocks, parallel_map

_SAMPLED_FRAMES = 2048
_TILE_ROWS, _TILE_COLUMNS = 64, 4096


@dataclass(frozen=True)
class Projection:
    """Orthonormal rows, and the share of the fitted frames' variance that they keep."""

    origin: np.ndarray  # (d,)
    basis: np.ndarray  # (r, d), applied after any standardisation
    kept: float

    def __call__(self, frames: np.ndarray, spread: np.ndarray | None) -> np.ndarray:
        def project(rows: slice) -> np.ndarray:
            # Products of one fixed shape give a frame the same bits whatever comes with it.
            count, total = rows.stop - rows.start, np.zeros((_TILE_ROWS, len(self.basis)))
            for columns in blocks(frames.shape[1], _TILE_COLUMNS):
                tile = np.zeros((_TILE_ROWS, columns.stop - columns.start))
                tile[:count] = _centred(frames, rows, columns, self.origin, spread)
                total += tile @ self.basis[:, columns].T
            return total[:count]

        return np.concatenate(parallel_map(project, blocks(len(frames), _TILE_ROWS)))


def _centred(
    frames: np.ndarray,
    rows: slice | np.ndarray,
    columns: slice,
    origin: np.ndarray,
    spread: np.ndarray | None,
) -> np.ndarray:
    tile = np.subtract(frames[rows, columns], origin[columns], dtype=np.float64)
    return tile if spread is None else tile / spread[columns]


def principal_basis(
    frames: np.ndarray,
    rows: np.ndarray,
    origin: np.ndarray,
    spread: np.ndarray | None,
    n_components: int,
) -> np.ndarray:
    """Up to `n_components` principal axes of a sample of `rows`, through its Gram matrix."""
    if len(rows) > _SAMPLED_FRAMES:
        rows = np.sort(np.random.default_rng(0).choice(rows, _SAMPLED_FRAMES, replace=False))
    bands = blocks(frames.shape[1], _TILE_COLUMNS // 2)
    gram = np.zeros((len(rows), len(rows)))
    for columns in bands:
        tile = _centred(frames, rows, columns, origin, spread)
        gram += tile @ tile.T
    values, vectors = eigh(gram, subset_by_index=(max(len(rows) - n_components, 0), len(rows) - 1))
    if not values[-1] > 0:
        raise ValueError("All frames are the same, so there is no angle to find.")
    nonzero = values > 1e-11 * values[-1]
    weights = (vectors[:, nonzero] / np.sqrt(values[nonzero])).T[::-1].copy()
    basis = np.empty((len(weights), frames.shape[1]))
    for columns in bands:
        basis[:, columns] = weights @ _centred(frames, rows, columns, origin, spread)
    return basis
