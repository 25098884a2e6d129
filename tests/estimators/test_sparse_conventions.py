"""The estimator is at home in scikit-learn, in threads and in worker processes."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from joblib import Parallel, delayed
from known_angles import degrees_apart, torus, worst_mean_error
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from toral import SparseToroidalCoordinates

X, TRUE = torus(1000, 2, width=6)


@pytest.mark.filterwarnings("ignore::toral.ToralWarning")
@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
def test_scikit_learns_checks(metric):
    exceptions = {"check_array_api_input": "skipped unless SciPy's array API mode is on"}
    if metric == "precomputed":
        exceptions["check_fit2d_1feature"] = "points on a line have no hole, and the error says so"
        exceptions["check_estimators_nan_inf"] = "an infinite distance means far"
    results = check_estimator(SparseToroidalCoordinates(metric=metric), on_skip=None, on_fail=None)
    assert len(results) > 40
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] != "passed"}
    assert failed.keys() <= exceptions.keys(), failed


def test_in_a_pipeline_with_data_frames():
    frame = pd.DataFrame(X, columns=list("abcdef"), index=np.arange(1000) * 3)
    pipeline = make_pipeline(PCA(4), SparseToroidalCoordinates(2, landmarks=150))
    angles = clone(pipeline).set_output(transform="pandas").fit_transform(frame)
    assert angles.columns.tolist() == ["angle_1", "angle_2"]
    assert angles.index.equals(frame.index)
    assert worst_mean_error(angles.to_numpy(), TRUE) < 6


def test_columns_in_another_order_are_matched_and_others_refused():
    frame = pd.DataFrame(X, columns=list("abcdef"))
    model = SparseToroidalCoordinates().fit(frame)
    np.testing.assert_array_equal(model.transform(frame.iloc[:, ::-1]), model.transform(frame))
    with pytest.raises(ValueError, match="missing here: 'c'"):
        model.transform(frame.rename(columns={"c": "g"}))


def test_a_model_does_not_change_with_the_array_that_it_was_fitted_to():
    points, rows = X.copy(), np.arange(400)
    model = SparseToroidalCoordinates(2, landmarks=rows, uncovered="nan").fit(points)
    before = model.transform(X)
    points[:], rows[:] = 0, 0
    np.testing.assert_array_equal(model.transform(X), before)
    assert model.landmark_indices_[1] == 1


@pytest.mark.parametrize(
    ("n", "width", "options"),
    [
        (20_000, 10, {"landmarks": 700}),
        (600, 5000, {}),
        (2000, 4, {"metric": "cityblock"}),
        (2000, 4, {"inner_product": "dirichlet"}),
    ],
)
def test_n_jobs_changes_no_bit(n, width, options):
    points = torus(n, 2, width=width)[0]
    model = SparseToroidalCoordinates(2, landmarks=200).set_params(**options)
    one, *more = (model.set_params(n_jobs=j).fit_transform(points) for j in (1, 2, 5))
    for angles in more:
        np.testing.assert_array_equal(angles, one)


def test_the_angle_of_a_row_does_not_depend_on_its_batch():
    model = SparseToroidalCoordinates(2, landmarks=200).fit(X)
    pieces = [model.transform(part) for part in np.split(X, [1, 8, 333])]
    np.testing.assert_array_equal(np.vstack(pieces), model.transform(X))


def test_fits_from_threads_and_worker_processes_equal_serial_ones():
    clouds = [torus(1500, 2, seed=seed)[0] for seed in range(6)]
    model = SparseToroidalCoordinates(2, landmarks=300, n_jobs=2)
    expected = [clone(model).fit_transform(cloud) for cloud in clouds]
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(lambda cloud: clone(model).fit_transform(cloud), clouds))
    np.testing.assert_array_equal(found, expected)
    # With no size limit, joblib hands each cloud over as a read-only memory map.
    fitted = Parallel(2, max_nbytes=0)(delayed(clone(model).fit)(cloud) for cloud in clouds)
    found = [m.transform(c) for m, c in zip(fitted, clouds, strict=True)]
    # The process that compiled a kernel may round differently from those that load it. The last
    # bits then pass through a linear solve, so half of the digits are asked for.
    assert degrees_apart(np.array(found), expected).max() < np.degrees(np.finfo(float).eps ** 0.5)
