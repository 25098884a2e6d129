"""Bad input gets a ValueError that says what was seen."""

import numpy as np
import pytest
from facts import facts
from known_angles import torus
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.exceptions import NotFittedError

from toral import SparseToroidalCoordinates
from toral.estimators import landmark_cover as module

X = torus(60)[0]
D = cdist(X, X)
PRECOMPUTED = {"metric": "precomputed"}


def changed(array, value):
    array = array.copy()
    array[7, 1] = value
    return array


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (changed(X, np.nan), {}, "NaN at row 7, column 1"),
        (changed(X, -np.inf), {}, facts("infinity", "row 7", "column 1")),
        (sparse.coo_array(changed(X, np.inf)), {}, facts("infinity", "row 7", "column 1")),
        (sparse.csc_matrix(changed(D, -1)), PRECOMPUTED, r"Negative.*\(7, 1\) is -1"),
        (changed(X.astype(object), None), {}, "NaN at row 7, column 1"),
        (np.ma.masked_greater(X, 0.9), {}, "masked"),
        (X[:3], {}, "3 sample.*at least 4"),
        (X[:0], {}, "0 sample"),
        (X[:, :0], {}, "0 feature"),
        (X[:, 0], {}, "1D array"),
        (X.reshape(10, 6, 2), {}, r"\(10, 6, 2\).*reshape"),
        (X.astype(complex), {}, "Complex"),
        (np.full((9, 2), "a"), {}, "strings"),
        (np.ones((9, 2)), {}, "no bar"),
        (X[:, :1], {}, "no bar"),
        (changed(X, 1e300), {}, facts("row 7", "far")),
        (changed(np.tile(X, 200), 1e300), {}, facts("row 7", "far")),
        (changed(D, 5), PRECOMPUTED, r"not symmetric.*\(7, 1\) is 5"),
        (changed(D, -1), PRECOMPUTED, r"Negative.*\(7, 1\)"),
        (np.exp(-D), PRECOMPUTED, "similarities"),
        (D[:20], PRECOMPUTED, r"\(20, 60\).*transpose"),
        (D[:, 20:], PRECOMPUTED, "first 40 rows"),
        (D[:, :30], PRECOMPUTED | {"inner_product": "dirichlet"}, "square matrix"),
        (D[:, :30], PRECOMPUTED | {"landmarks": [0, 1, 2, 40]}, "from 0 to 29"),
        (X, {"n_components": 40}, r"n_components is 40.*\d bar"),
        (X, {"n_components": 10**12}, r"\d bar"),
        (X, {"n_components": 0}, "n_components is 0"),
        (X, {"n_components": "auto"}, "n_components is 'auto'"),
        (X, {"classes": [0, 0]}, "dependent"),
        (X, {"classes": [99]}, r"\[99\].*bar"),
        (X, {"classes": 0}, "List rows"),
        (np.vstack([X, 50 * X + 500]), {"n_components": 2}, "never alive together"),
        (X, {"scale": 5}, facts("scale", 5, "alive")),
        (X, {"scale": "1"}, "scale is '1'"),
        (X, {"scale_fraction": 1.5}, "1.5.*from 0 to 1"),
        (X, {"scale_fraction": np.nan}, "nan.*from 0 to 1"),
        (X, {"landmarks": 3}, "landmarks is 3"),
        (X, {"landmarks": 0.5}, "landmarks is 0.5"),
        (X, {"landmarks": [0, 1, 2, 60]}, "from 0 to 59"),
        (X, {"landmarks": X[:9]}, "row numbers"),
        (X, {"inner_product": "l2"}, "'l2'.*'uniform'"),
        (X, {"partition": "cubic"}, "'cubic'.*'linear'"),
        (X, {"decorrelate": "no"}, "decorrelate is 'no'"),
        (X, {"uncovered": None}, "uncovered is None"),
        (X, {"n_jobs": 0}, "n_jobs is 0"),
        (X, {"metric": "euclidian"}, "euclidian"),
        (X, {"metric": lambda a, b: -1.0}, "gave the distance -1"),
        (np.vstack([X, [1, 1]]), {"metric": "correlation"}, facts("distance", "nan")),
    ],
)
def test_fit_refuses(data, options, message):
    with pytest.raises(ValueError, match=message):
        SparseToroidalCoordinates(**options).fit(data)


@pytest.mark.parametrize(
    ("fitted", "options", "new", "message"),
    [
        (X, {}, changed(X, np.nan), "NaN at row 7"),
        (X, {}, np.ones((5, 3)), "3 features.*expecting 2"),
        (D, PRECOMPUTED, changed(D, -1), r"Negative.*\(7, 1\)"),
        (D, PRECOMPUTED, np.vstack([D] * 9 + [changed(D, -1)]), r"Negative.*\(547, 1\)"),
        (D, PRECOMPUTED, D[:, :9], "9 features.*expecting 60"),
    ],
)
def test_transform_refuses(fitted, options, new, message):
    model = SparseToroidalCoordinates(**options).fit(fitted)
    with pytest.raises(ValueError, match=message):
        model.transform(new)


def test_a_failed_fit_leaves_no_model():
    model = SparseToroidalCoordinates().fit(X)
    with pytest.raises(ValueError, match="bar"):
        model.fit(X[:, :1])
    with pytest.raises(NotFittedError):
        model.transform(X)
    assert not hasattr(model, "diagram_")


@pytest.mark.parametrize("landmarks", [10**6, np.arange(10**6)], ids=["count", "rows"])
def test_impossible_landmarks_are_refused_before_any_work(landmarks, monkeypatch):
    monkeypatch.delattr(module, "maxmin")
    monkeypatch.delattr(module, "reference_from_rows")
    with pytest.raises(ValueError, match=facts(1000000, "48,000.0 GB")):
        SparseToroidalCoordinates(landmarks=landmarks).fit(np.zeros((10**6, 2)))
