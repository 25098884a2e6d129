"""The sliding-window (delay) embedding as a scikit-learn transformer."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from toral.estimators.base import RecordingTransformer
from toral.geometry.validation import check_finite
from toral.geometry.window import sliding_windows, window_span, windows_of
from toral.recording.recording import Recording

_MAX_BUILT_VALUES = 2**24  # more windows than this, of a stored series, are made only on demand


class SlidingWindow(RecordingTransformer):
    """Turn a time series into points: row t is [F(t), F(t + delay), ...].

    Parameters
    ----------
    length : int
        The number of frames in a window: the paper's d + 1.
    delay : int, default=1
        The step between a window's frames: the paper's τ.
    center : bool, default=False
        Subtract from each channel its mean over the window, which removes slow drift.

    Attributes
    ----------
    n_features_in_ : int
        The number of values in a frame.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The column names, if the series had any.

    Examples
    --------
    >>> SlidingWindow(3, delay=2).fit_transform([0, 1, 2, 3, 4, 5])
    array([[0., 2., 4.],
           [1., 3., 5.]])
    """

    def __init__(self, length: int, delay: int = 1, center: bool = False) -> None:
        self.length = length
        self.delay = delay
        self.center = center

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Note the channels of a series of shape (T,) or (T, ...). `y` is ignored."""
        window_span(self.length, self.delay)
        if not isinstance(self.center, bool | np.bool_):
            raise ValueError(f"center is {self.center!r}. Use True or False.")
        if self.center and self.length == 1:
            raise ValueError("A centred window of length 1 is always zero. Use a longer window.")
        self._series(X, fitting=True)
        return self

    def transform(self, X: ArrayLike) -> Any:
        """The windows of a series of shape (T,) or (T, ...), whose frames are flattened.

        Returns
        -------
        ndarray of shape (T - (length - 1) * delay, length * n_features_in_)
            float32 for float32 input, and otherwise float64. With pandas output, each window has
            the index of its first frame. A Dask array gives a lazy Dask array. Over 2²⁴ values
            from a memory-mapped, HDF5 or Zarr array come as an array-like that the estimators
            read block by block.
        """
        check_is_fitted(self)
        recording = self._series(X, fitting=False)
        frames, shape = recording.values, (self.length, self.delay, self.center)
        if frames.in_memory:
            return self._output(sliding_windows(recording.read(), *shape), recording)
        windows = windows_of(frames, *shape)
        if not frames.is_lazy and math.prod(windows.shape) > _MAX_BUILT_VALUES:
            return windows
        return self._output(windows.collect(None), recording)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Names such as "x0[t+2]", in the order of the output's columns."""
        channels = self._input_feature_names(input_features)
        lags = range(0, window_span(self.length, self.delay), self.delay)
        return np.array([f"{name}[t+{lag}]" for lag in lags for name in channels], dtype=object)

    def _series(self, X: Any, *, fitting: bool) -> Recording:
        recording = self._recording(X, fitting=fitting)
        if recording.values.in_memory:
            if issparse(frames := recording.read()):
                raise TypeError("Sparse data has dense windows. Convert it with X.toarray() first.")
            check_finite(frames)
        return recording

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
