"""The estimators on arrays that are not in memory, with the blocks made small."""

import sys
import warnings

import dask.array as da
import h5py
import numpy as np
import psutil
import pytest
import zarr
from facts import facts
from scipy.spatial.distance import cdist
from sklearn.pipeline import make_pipeline

from toral import SlidingWindow, SparseToroidalCoordinates, ToralWarning, ToroidalCoordinates
from toral.datasets import circle, error_in_degrees, torus
from toral.estimators import sliding_window
from toral.estimators.pipeline import PreprocessingPipeline
from toral.streaming.arrays import StoredRows

pytestmark = pytest.mark.usefixtures("small_blocks")
KINDS = ["memmap", "hdf5", "zarr", "dask"]
both = pytest.mark.parametrize("kind", [SparseToroidalCoordinates, ToroidalCoordinates])


@pytest.fixture
def store(tmp_path):
    files = []

    def stored(kind, X, chunk=3000):
        path, chunks = tmp_path / f"{kind}{len(files)}.npy", (min(chunk, len(X)), *X.shape[1:])
        if kind == "memmap":
            np.save(path, X)
            return np.load(path, mmap_mode="r")
        if kind == "hdf5":
            files.append(h5py.File(path, "w"))
            return files[-1].create_dataset("X", data=X, chunks=chunks)
        if kind == "zarr":
            return zarr.create_array(path, data=X, chunks=chunks)
        return da.from_array(X, chunks=chunks)

    yield stored
    for file in files:
        file.close()


@pytest.fixture(scope="module")
def fitted():
    X, true = torus(30_000, n_features=6, random_state=3)
    X = X.astype(np.float32)
    models = {kind: kind(2).fit(X) for kind in (SparseToroidalCoordinates, ToroidalCoordinates)}
    return X, true, models


def assert_same_angles(found, expected):
    assert found.shape == expected.shape
    assert np.abs(np.angle(np.exp(1j * (found - expected)))).max() < 1e-9


@both
@pytest.mark.parametrize("storage", KINDS)
def test_a_streamed_fit_is_as_accurate_and_transform_is_the_same(fitted, store, kind, storage):
    X, true, models = fitted
    stored, expected = store(storage, X), models[kind].transform(X)
    assert_same_angles(np.asarray(models[kind].transform(stored)), expected)
    errors = error_in_degrees(kind(2).fit(stored).transform(X), true)
    assert errors.max() < error_in_degrees(expected, true).max() + 0.5


@both
@pytest.mark.parametrize("chunks", [(7, 2), (499, 6), ((1, 0, 2, 497), 4), (500, 1)])
def test_any_chunking_gives_the_angles_of_memory(fitted, kind, chunks):
    X, model = fitted[0][:500], fitted[2][kind]
    lazy = da.from_array(X, chunks=chunks)
    assert_same_angles(model.transform(lazy).compute(), model.transform(X))
    measure = getattr(model, "covered", None) or model.score_samples
    assert measure(lazy).dtype == measure(X).dtype
    np.testing.assert_allclose(measure(lazy).compute(), measure(X), rtol=1e-7)


@both
@pytest.mark.parametrize("landmarks", [50, 300])
def test_fit_reads_each_chunk_once_and_transform_none_until_asked(kind, landmarks):
    X, reads = circle(20_000)[0], []

    def counted(chunk, block_id=None):
        reads.append(block_id[0])
        return chunk

    lazy = da.from_array(X, chunks=(2000, 2)).map_blocks(counted, meta=X[:0])
    model = kind(landmarks=landmarks).fit(lazy)
    angles, expected = model.transform(lazy), model.transform(X)
    assert isinstance(angles, da.Array)
    assert sorted(reads) == list(range(10))
    model.fit(X[:300, ::-1])  # The lazy result keeps the model that it was made with.
    assert_same_angles(angles.compute(), expected)


@both
@pytest.mark.parametrize(("storage", "seed"), [("memmap", 0), ("dask", 1)])
def test_an_arc_that_only_one_chunk_visits_is_not_missed(store, kind, storage, seed):
    rng = np.random.default_rng(seed)
    true = rng.uniform(0, 1.5 * np.pi, 400_000)
    visit = slice(212_345, 212_405)
    true[visit] = np.linspace(1.5 * np.pi, 2 * np.pi, 60)
    X = np.c_[np.cos(true), np.sin(true)] + rng.normal(0, 0.02, (len(true), 2))
    model = kind().fit(store(storage, X, 20_000))
    assert model.n_components_ == 1
    assert np.isin(model.landmark_indices_, np.r_[visit]).sum() > 10
    loop = np.linspace(0, 2 * np.pi, 200)
    along = np.unwrap(model.transform(np.c_[np.cos(loop), np.sin(loop)])[:, 0])
    assert abs(along[-1] - along[0]) == pytest.approx(2 * np.pi)


@both
def test_landmarks_are_rows_of_the_whole_array(store, kind):
    X, true = circle(20_000, noise=0.01)
    rows = np.argsort(true[:, 0])[::500]
    model = kind(landmarks=rows).fit(store("zarr", X))
    assert sorted(model.landmark_indices_) == sorted(rows)
    assert error_in_degrees(model.transform(X), true) < 5


@both
def test_a_small_array_gives_the_fit_of_memory(store, kind):
    X = circle(400)[0]
    assert_same_angles(kind().fit(store("dask", X, 64)).transform(X), kind().fit_transform(X))


def test_the_fit_does_not_depend_on_the_threads(fitted, store):
    stored = store("memmap", fitted[0])
    one, two = (SparseToroidalCoordinates(2, n_jobs=j).fit_transform(stored) for j in (1, 2))
    np.testing.assert_array_equal(one, two)


@pytest.mark.parametrize("metric", ["cosine", "manhattan", "seuclidean"])
def test_other_metrics(store, metric):
    X, true = circle(12_000, noise=0.02)
    model = SparseToroidalCoordinates(landmarks=200, metric=metric, inner_product="density")
    streamed = error_in_degrees(model.fit(store("hdf5", X, 12_000)).transform(X), true)
    assert streamed < error_in_degrees(model.fit_transform(X), true) + 2


@both
def test_distances_are_fitted_in_memory_and_transformed_in_blocks(store, kind):
    X = circle(3000)[0]
    distances = cdist(X, X[:200])
    model = kind(metric="precomputed").fit(store("hdf5", distances))
    expected = kind(metric="precomputed").fit_transform(distances)
    assert_same_angles(model.transform(store("dask", distances, 700)).compute(), expected)
    distances[2500, 3] = -1
    with pytest.raises(ValueError, match=r"entry \(2500, 3\)"):
        model.transform(store("memmap", distances))


@pytest.mark.parametrize("storage", KINDS)
def test_nan_is_named_by_its_row_in_the_whole_array(fitted, store, storage):
    X, model = fitted[0].copy(), fitted[2][SparseToroidalCoordinates]
    X[23_456, 4] = np.nan
    stored = store(storage, X)
    for call in (ToroidalCoordinates().fit, model.transform, SlidingWindow(3).fit_transform):
        with pytest.raises(ValueError, match=facts("NaN", "23456", "column 4")):
            np.asarray(call(stored))


def test_a_damaged_chunk_is_named_by_its_rows(fitted, store):
    stored = store("zarr", fitted[0])
    (stored.store.root / "c" / "4" / "0").write_bytes(b"damaged")
    with pytest.raises(ValueError, match=facts(12000, 14999)):
        SparseToroidalCoordinates().fit(stored)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda X: X[X[:, 0] > 0], "compute_chunk_sizes"),
        (lambda X: X[:, :5], "5 features"),
        (lambda X: X[:, 0], "one row for each point"),
        (lambda X: X * 1j, "real numbers"),
        (lambda X: X[:0], "no points"),
    ],
)
def test_bad_shapes_are_refused_before_any_work(fitted, make, message):
    with pytest.raises(ValueError, match=message):
        fitted[2][ToroidalCoordinates].transform(make(da.from_array(fitted[0])))


def test_uncovered_points_are_counted_in_one_warning(fitted, store):
    X, model = fitted[0].copy(), fitted[2][SparseToroidalCoordinates]
    X[::1000] += 50
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.transform(store("memmap", X))
    assert [str(warning.message)[:12] for warning in caught] == ["30 of 30,000"]
    with pytest.warns(ToralWarning, match="Some points are farther"):
        model.transform(store("dask", X)).compute()


@pytest.mark.parametrize("storage", KINDS)
@pytest.mark.parametrize("shape", [(150,), (150, 3), (150, 2, 2)])
@pytest.mark.parametrize(
    ("length", "delay", "chunk"), [(1, 1, 40), (5, 3, 11), (4, 2, 72), (150, 1, 50)]
)
def test_windows_cross_chunk_borders(store, monkeypatch, storage, shape, length, delay, chunk):
    monkeypatch.setattr(sliding_window, "_MAX_BUILT_VALUES", 0)
    monkeypatch.setattr("toral.streaming.rows.BLOCK_VALUES", 50)
    series = np.random.default_rng(0).normal(size=shape)
    slide = SlidingWindow(length, delay, center=length > 1)
    found, expected = slide.fit_transform(store(storage, series, chunk)), slide.transform(series)
    assert not isinstance(found, np.ndarray)
    assert found.shape == expected.shape
    np.testing.assert_array_equal(found, expected)
    for key in (-1, [0, -1], np.s_[::40, 0]):
        np.testing.assert_array_equal(found[key], expected[key])
    if storage != "dask":
        pieces = [found.read(block) for block in found.blocks()]
        np.testing.assert_array_equal(np.vstack(pieces), expected)


@pytest.mark.parametrize("storage", ["hdf5", "dask"])
def test_a_pipeline_streams_a_series(store, monkeypatch, storage):
    monkeypatch.setattr(sliding_window, "_MAX_BUILT_VALUES", 0)
    phase = np.arange(20_000) * 0.31
    model = make_pipeline(SlidingWindow(20), ToroidalCoordinates())
    angles = np.asarray(model.fit_transform(store(storage, np.sin(phase))))
    assert error_in_degrees(angles, phase[:-19, None]) < 3


@pytest.mark.parametrize("storage", KINDS)
def test_a_model_from_the_command_streams_too(store, storage):
    series = np.sin(np.arange(24_003) * 0.31)
    model = PreprocessingPipeline(ToroidalCoordinates(), standardize=True, window=7, delay=3)
    model.fit(series[:1500])
    series[2999] = np.nan
    found = model.transform(store(storage, series))
    assert isinstance(found, da.Array if storage == "dask" else np.ndarray)
    np.testing.assert_allclose(np.sin(found), np.sin(model.transform(series)), atol=1e-9)


@pytest.mark.skipif(sys.platform != "linux", reason="needs the memory of each mapping")
def test_a_memory_map_gives_its_pages_back_but_keeps_its_changes(tmp_path):
    np.save(path := tmp_path / "X.npy", np.ones((500_000, 4)))
    rows = StoredRows(np.load(path, mmap_mode="r"))
    assert sum(rows.read(block).sum() for block in rows.blocks()) == 2_000_000
    (mapping,) = (m for m in psutil.Process().memory_maps() if m.path == str(path))
    assert mapping.rss < path.stat().st_size / 4
    for mode in ("c", "r+"):
        changed = np.load(path, mmap_mode=mode)
        changed[7] = 2
        StoredRows(changed).read(slice(0, 100))
        assert changed[7, 0] == 2


def test_the_origin_is_at_zero_and_not_a_whole_turn():
    turn = np.arange(40) * np.pi / 20
    for shift in np.arange(12) / 2:
        X = np.c_[np.cos(turn + shift), np.sin(turn + shift)]
        assert SparseToroidalCoordinates().fit_transform(X)[0, 0] == 0
