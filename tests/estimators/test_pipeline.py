"""Long windows over wide frames."""

import tracemalloc

import numpy as np
import pytest
from facts import facts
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
    with pytest.raises(ValueError, match=facts("windows", "large")):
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
    some = toral.load(tmp_path / "m.toral").transform(frames[7:300])
    assert np.array_equal(some, model.transform(frames[7:300]))
    # A window has thousands of values, which BLAS may sum in another order in another batch.
    assert np.abs(np.exp(1j * some) - np.exp(1j * angles[7:101])).max() < 1e4 * np.finfo(float).eps


def test_a_long_series_is_transformed_in_pieces_with_the_same_result(monkeypatch):
    series = np.cos(np.arange(300) / 3.0)
    series[100] = np.nan
    model = PreprocessingPipeline(toral.SparseToroidalCoordinates(), window=5, delay=2).fit(series)
    whole = model.transform(series)
    assert np.flatnonzero(np.isnan(whole)).tolist() == [92, 94, 96, 98, 100]
    monkeypatch.setattr(preprocessing, "MAX_WINDOW_BYTES", 20 * 17)
    np.testing.assert_array_equal(model.transform(series), whole)


@pytest.mark.parametrize(
    "estimator",
    [toral.ToroidalCoordinates, toral.TemporalCoordinates, toral.SparseToroidalCoordinates],
)
def test_it_has_the_methods_of_its_estimator_and_no_others(estimator):
    def methods(model):
        names = [name for name in dir(model) if not name.startswith("_") and "_request" not in name]
        return {name for name in names if callable(getattr(model, name, None))}

    pipeline, optional = PreprocessingPipeline(estimator()), {"uncertainty", "covered"}
    assert methods(estimator()) <= methods(pipeline)
    assert methods(estimator()) & optional == methods(pipeline) & optional


def reloaded(result, folder):
    toral.save(result.model, folder / "m.toral")
    return toral.load(folder / "m.toral")


@pytest.mark.parametrize(
    "flags",
    [{"standardize": True}, {"window": 4, "delay": 2}, {"series": True, "standardize": True}],
)
def test_the_inverse_is_in_the_raw_units(flags, tmp_path):
    phase = np.arange(800)[:, None] / 5
    clean = np.cos(phase + np.array([0, 1.5, 2.5])) * [1, 2, 2] + [100, -7, 0]
    X = clean + np.random.default_rng(0).normal(0, 0.05, clean.shape)
    model = reloaded(toral.fit(X, **flags), tmp_path)
    rows = model.inverse_transform(model.transform(X))
    assert np.abs(rows - clean[: len(rows)]).mean() < 0.04


def test_the_inverse_undoes_the_logarithm_and_the_projection(monkeypatch):
    rng, phase = np.random.default_rng(1), np.arange(600)[:, None] / 5
    means = 200 * np.exp(np.cos(phase + np.arange(12) * np.pi / 6))
    model = toral.fit(counts := rng.poisson(means), normalize=True).model
    assert np.abs(model.inverse_transform(model.transform(counts)) / means - 1).mean() < 0.04
    monkeypatch.setattr(preprocessing, "MAX_WINDOW_BYTES", 2**16)
    frames = 5 + np.cos(phase + rng.uniform(0, 7, 144))
    model = toral.fit(frames, window=10, standardize=True).model
    assert model.projection is not None
    assert np.abs(model.inverse_transform(model.transform(frames)) - frames[:-9]).mean() < 0.02


def test_scores_and_cover_are_those_of_the_preprocessed_rows(tmp_path):
    X = toral.datasets.circle(500)[0] * [1000, 1]
    new = np.array([X[0], [0, 0], [np.nan, 0]])
    scores = reloaded(toral.fit(X, standardize=True), tmp_path).score_samples(new)
    assert scores[0] > -4 > scores[1]
    assert np.isnan(scores[2])
    paper = reloaded(toral.fit(X, standardize=True, paper=True), tmp_path)
    assert paper.covered(new).tolist() == [True, False, False]
    np.save(tmp_path / "new.npy", new)
    assert paper.covered(np.load(tmp_path / "new.npy", "r")).tolist() == [True, False, False]
