import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from toral import SlidingWindow
from toral.geometry.window import sliding_windows


@pytest.mark.parametrize("shape", [(30,), (30, 3), (30, 2, 4)])
@pytest.mark.parametrize("center", [False, True])
def test_against_the_definition_on_uint8(shape, center):
    frames = np.random.default_rng(0).integers(0, 256, shape, dtype=np.uint8)
    stacks = np.array([frames[t : t + 10 : 3] for t in range(21)], dtype=float)
    expected = (stacks - center * stacks.mean(axis=1, keepdims=True)).reshape(21, -1)
    np.testing.assert_allclose(SlidingWindow(4, 3, center).fit_transform(frames), expected)


@pytest.mark.parametrize("channels", [1, 5])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_row_depends_only_on_its_own_frames(channels, dtype):
    frames = np.random.default_rng(1).normal(size=(4000, channels)).astype(dtype)
    whole = sliding_windows(frames, 150, 2, True)
    assert whole.dtype == dtype
    for start, count in [(0, 1), (1234, 1), (1700, 99)]:
        piece = np.asfortranarray(frames[start : start + 298 + count])
        assert np.array_equal(sliding_windows(piece, 150, 2, True), whole[start : start + count])


def test_centering_is_exact_far_from_the_origin():
    series = np.random.default_rng(2).integers(0, 9, 50)
    far = sliding_windows(series + 1e15, 7, center=True)
    assert np.array_equal(far, sliding_windows(series, 7, center=True))


def test_data_frames_keep_the_index_of_the_first_frame():
    index = pd.date_range("2020-01-01", periods=5)
    table = pd.DataFrame({"a": range(5), "b": range(10, 15)}, index=index)
    window = clone(SlidingWindow(2, delay=2).set_output(transform="pandas"))
    result = window.fit_transform(table)
    assert result.index.equals(index[:3])
    assert result.iloc[1].to_dict() == {"a[t+0]": 1, "b[t+0]": 11, "a[t+2]": 3, "b[t+2]": 13}
    assert list(window.fit_transform(table["b"])) == ["b[t+0]", "b[t+2]"]
    assert list(window.fit_transform([1, 2, 3])) == ["x0[t+0]", "x0[t+2]"]
    with config_context(transform_output="pandas"):
        piped = make_pipeline(SlidingWindow(2), PCA(1)).fit_transform(table)
    assert piped.index.equals(index[:4])


@pytest.mark.parametrize(
    ("window", "series", "message"),
    [
        (SlidingWindow(0), [1, 2], "length is 0"),
        (SlidingWindow(2.0), [1, 2], "length is 2.0"),
        (SlidingWindow(2, -1), [1, 2], "delay is -1"),
        (SlidingWindow(2, center="no"), [1, 2], "center is"),
        (SlidingWindow(1, center=True), [1, 2], "always zero"),
        (SlidingWindow(3, 2), [1, 2, 3, 4], "spans 5 frames"),
        (SlidingWindow(2), [1, np.nan, 3], "NaN at row 1"),
        (SlidingWindow(2), [1, None, 3], "NaN at row 1"),
        (SlidingWindow(2), [], "shape"),
        (SlidingWindow(10**6), np.zeros(2 * 10**6, np.uint8), "GB of memory"),
    ],
)
def test_bad_input(window, series, message):
    with pytest.raises(ValueError, match=message):
        window.fit_transform(series)


def test_transform_needs_the_fitted_channels():
    with pytest.raises(NotFittedError):
        SlidingWindow(2).transform([1, 2, 3])
    with pytest.raises(ValueError, match="3 features"):
        SlidingWindow(2).fit(np.ones((5, 2))).transform(np.ones((5, 3)))
