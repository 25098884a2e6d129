"""A molecule's conformations, without its rotation and translation."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import issparse
from sklearn.utils.validation import check_is_fitted

from toral.estimators.base import RecordingTransformer
from toral.geometry.validation import check_finite
from toral.recording.recording import Recording
from toral.runtime.threads import blocks

_SAMPLED_VALUES = 2**21
_MAX_ITERATIONS = 50
_WEIGHT_TOLERANCE = 1e-4  # the total change in the weights at which the iteration has converged
# An atom's variance counts as at least this share of the lower quartile. With no floor, one atom
# gathers all the weight, since the frames can always be made to agree on it.
VARIANCE_FLOOR = 0.5


class Superposition(RecordingTransformer):
    """Superpose each frame of a molecule on a mean structure, by its rigid part.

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
        frames = coordinates_of(self._recording(X, fitting=True))
        frames = frames[:: -(-frames.size // _SAMPLED_VALUES)].astype(float)
        weights = np.full(frames.shape[1], 1 / frames.shape[1])
        reference = frames[0] - weights @ frames[0]
        for _ in range(_MAX_ITERATIONS):
            aligned = _kabsch(frames, reference, weights)
            variance = aligned.var(axis=0).sum(axis=1)
            rounding = np.finfo(np.float32).eps ** 2 * np.mean(aligned**2) or 1.0
            inverse = 1 / (variance + VARIANCE_FLOOR * np.quantile(variance, 0.25) + rounding)
            before, weights = weights, inverse / inverse.sum()
            reference = aligned.mean(axis=0)
            reference -= weights @ reference
            if abs(weights - before).sum() < _WEIGHT_TOLERANCE:
                break
        self.reference_, self.weights_ = reference, weights
        return self

    def transform(self, X: ArrayLike) -> Any:
        """The aligned frames, of shape (n_frames, 3 × n_atoms)."""
        check_is_fitted(self)
        recording = self._recording(X, fitting=False)
        frames = coordinates_of(recording)
        aligned = np.empty(frames.shape)
        for rows in blocks(len(frames), 2**20 // frames[0].size):
            aligned[rows] = _kabsch(frames[rows], self.reference_, self.weights_)
        return self._output(aligned.reshape(len(frames), -1), recording)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[np.object_]:
        """The names of the input's columns."""
        return self._input_feature_names(input_features)


def coordinates_of(recording: Recording) -> NDArray:
    """Of shape (n_frames, n_atoms, 3)."""
    shape = recording.sample_shape or (recording.n_features,)
    if issparse(frames := recording.read()):
        raise TypeError("Sparse data cannot hold coordinates. Convert it with X.toarray() first.")
    if recording.n_features % 3 or shape[1:] not in ((), (3,)) or recording.n_features < 9:
        raise ValueError(
            f"The input has shape {(len(recording), *shape)}. Give x, y, z of at least 3 atoms, in "
            "the shape (n_frames, n_atoms, 3) or (n_frames, 3 × n_atoms)."
        )
    check_finite(frames)
    return frames.reshape(len(frames), -1, 3)


def _kabsch(frames: NDArray, reference: NDArray, weights: NDArray) -> NDArray:
    centred = frames - (weights @ frames)[:, None]
    left, _, right = np.linalg.svd(centred.transpose(0, 2, 1) @ (weights[:, None] * reference))
    left[:, :, 2] *= np.sign(np.linalg.det(left @ right))[:, None]  # a rotation, never a mirror
    return np.asarray(centred @ (left @ right))
