"""Long windows over wide frames."""

import tracemalloc

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import toral
from toral.estimators import preprocessing
from toral.estimators.pipeline import PreprocessingPipeline


def waves(count, side):
    """Frames of two travelling waves, whose periods are 20 frames and 7.3."""
    t, y, x = np.ogrid[:count, : 1 : side * 1j, : 1 : side * 1j]
    return (5 + np.cos(6 * x - t * np.pi / 10) + 0.1 * np.cos(9 * y - t / 1.162)).astype("f4")


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_reduced_frames_keep_the_distances_between_windows(monkeypatch, metric):
    monkeypatch.setattr(preprocessing, "MAX_WINDOW_BYTES", 2**16)
    frames = waves(80, 12)
    model = PreprocessingPipeline(
        toral.SparseToroidalCoordinates(metric=metric), window=10, delay=2
    )
    points = model.fit(frames).preprocess(model.new_recording(frames)).points.values
    whole = toral.SlidingWindow(10, 2).fit_transform(frames)
    assert points.shape[1] < whole.shape[1] / 4
    assert np.allclose(pdist(points, metric), pdist(whole, metric), atol=1e-5)


def test_a_metric_that_rotation_changes_is_refused(monkeypatch):
    monkeypatch.setattr(preprocessing, "MAX_WINDOW_BYTES", 2**16)
    model = PreprocessingPipeline(toral.SparseToroidalCoordinates(metric="manhattan"), window=10)
    with pytest.raises(ValueError, match="too large to build"):
        model.fit(waves(80, 12))


def test_a_long_window_over_images_is_not_built(tmp_path):
    frames = waves(500, 64)
    frames += np.random.default_rng(0).normal(0, 0.05, frames.shape)
    model = PreprocessingPipeline(toral.SparseToroidalCoordinates(landmarks=60), window=200)
    tracemalloc.start()
    try:
        angles = model.fit_transform(frames)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < len(angles) * 200 * frames[0].nbytes / 3
    slope = np.polyfit(np.arange(len(angles)), np.unwrap(angles[:, 0]), 1)[0]
    assert abs(slope) == pytest.approx(np.pi / 10, rel=1e-2)
    toral.save(model, tmp_path / "m.toral")
    assert np.array_equal(toral.load(tmp_path / "m.toral").transform(frames[7:300]), angles[7:101])


def test_a_long_series_is_transformed_in_pieces_with_the_same_result(monkeypatch):
    series = np.cos(np.arange(300) / 3.0)
    series[100] = np.nan
    model = PreprocessingPipeline(toral.SparseToroidalCoordinates(), window=5, delay=2).fit(series)
    whole = model.transform(series)
    assert np.flatnonzero(np.isnan(whole)).tolist() == [92, 94, 96, 98, 100]
    monkeypatch.setattr(preprocessing, "MAX_WINDOW_BYTES", 20 * 17)
    np.testing.assert_array_equal(model.transform(series), whole)
