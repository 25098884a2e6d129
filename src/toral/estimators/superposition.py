"""A molecule's conformations, without its rotation and translation."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from toral.runtime.threads import blocks

_SAMPLED_VALUES = 2**21
_MOST_ROUNDS, _SETTLED = 50, 1e-4
# An atom's variance counts as at least this share of the lower quartile. With no floor, one atom
# gathers all the weight, since the frames can always be made to agree on it.
_FLOOR = 0.5


class Superposition(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Move and turn each frame of a molecule onto a mean structure, by its rigid part.

    Each frame gets the rotation that fits it best (Kabsch's), with each atom weighted by the
    inverse of its variance, so that atoms that swing about do not drag the others along. No frame
    is mirrored. A row is x, y, z of each atom in turn; the shape (n, atoms, 3) will do too.

    Attributes
    ----------
    reference_ : ndarray of shape (n_atoms, 3)
        The mean structure, with its weighted centre at the origin.
    weights_ : ndarray of shape (n_atoms,)
        They sum to 1, and are largest on the rigid part.
    n_features_in_ : int

    Examples
    --------
    >>> from scipy.spatial.transform import Rotation
    >>> atoms = np.random.default_rng(0).normal(size=(5, 3))
    >>> frames = atoms @ Rotation.random(20, 0).as_matrix() + 7
    >>> aligned = Superposition().fit_transform(frames)
    >>> aligned.shape, np.allclose(aligned, aligned[0])
    ((20, 15), True)
    """

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Find the mean structure and the weights."""
        frames = self._frames(X, fitting=True)
        frames = frames[:: -(-frames.size // _SAMPLED_VALUES)].astype(float)
        weights = np.full(frames.shape[1], 1 / frames.shape[1])
        reference = frames[0] - weights @ frames[0]
        for _ in range(_MOST_ROUNDS):
            aligned = _aligned(frames, reference, weights)
            variance = aligned.var(axis=0).sum(axis=1)
            rounding = np.finfo(np.float32).eps ** 2 * np.mean(aligned**2) or 1.0
            inverse = 1 / (variance + _FLOOR * np.quantile(variance, 0.25) + rounding)
            before, weights = weights, inverse / inverse.sum()
            reference = aligned.mean(axis=0)
            reference -= weights @ reference
            if abs(weights - before).sum() < _SETTLED:
                break
        self.reference_, self.weights_ = reference, weights
        return self

    def transform(self, X: ArrayLike) -> NDArray[np.float64]:
        """The aligned frames, of shape (n_frames, 3 × n_atoms)."""
        check_is_fitted(self)
        frames = self._frames(X, fitting=False)
        aligned = np.empty(frames.shape)
        for rows in blocks(len(frames), 2**20 // frames[0].size):
            aligned[rows] = _aligned(frames[rows], self.reference_, self.weights_)
        return aligned.reshape(len(frames), -1)

    def _frames(self, X: Any, *, fitting: bool) -> NDArray:
        values = check_array(X, allow_nd=True, estimator=self, input_name="X")
        if values[0].size % 3 or values.shape[2:] not in ((), (3,)) or values[0].size < 9:
            raise ValueError(
                f"The input has shape {values.shape}. Give x, y, z of at least 3 atoms, in the "
                "shape (n_frames, n_atoms, 3) or (n_frames, 3 × n_atoms)."
            )
        rows = X if hasattr(X, "columns") else values.reshape(len(values), -1)
        validate_data(self, rows, reset=fitting, skip_check_array=True)
        return np.asarray(values.reshape(len(values), -1, 3))


def _aligned(frames: NDArray, reference: NDArray, weights: NDArray) -> NDArray:
    centred = frames - (weights @ frames)[:, None]
    left, _, right = np.linalg.svd(centred.transpose(0, 2, 1) @ (weights[:, None] * reference))
    left[:, :, 2] *= np.sign(np.linalg.det(left @ right))[:, None]  # a rotation, never a mirror
    return np.asarray(centred @ (left @ right))
