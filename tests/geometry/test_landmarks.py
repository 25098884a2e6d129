import numpy as np
import pytest
from known_angles import torus
from scipy.spatial.distance import cdist

from toral.geometry.landmarks import maxmin
from toral.geometry.metrics import fit_metric

rng = np.random.default_rng(0)
CLOUDS = {
    "small": rng.normal(size=(300, 3)),
    "beyond the pool": torus(20_000, 2, width=9)[0],
    "wide": torus(300, width=400)[0],
    "wide, beyond the pool": torus(4500, 2, width=260)[0],
    "ties": np.indices((80, 80)).reshape(2, -1).T,
    "wide ties": rng.integers(0, 2, (4500, 260), dtype=np.uint8),
    "an outlier": np.vstack([rng.normal(size=(9000, 2)), [[1e9, 0]]]),
}


def plain_maxmin(X, count, metric="euclidean", first=0):
    chosen, gaps = [first], np.inf
    while len(chosen) < count:
        gaps = np.minimum(gaps, cdist(X[chosen[-1:]], X, metric)[0])
        chosen.append(gaps.argmax())
    return chosen


@pytest.mark.parametrize("name", CLOUDS)
@pytest.mark.parametrize("first", [0, 17])
def test_lazy_sampling_picks_what_the_plain_algorithm_does(name, first):
    X = CLOUDS[name]
    assert maxmin(X, 80, first=first).tolist() == plain_maxmin(X.astype(float), 80, first=first)


@pytest.mark.parametrize("metric", ["cityblock", "cosine"])
def test_other_metrics_and_their_matrices(metric):
    X = CLOUDS["small"]
    expected, distances = plain_maxmin(X, 40, metric, 5), cdist(X, X, metric)
    assert maxmin(X, 40, fit_metric(metric, X), 5).tolist() == expected
    assert maxmin(distances, 40, fit_metric("precomputed", distances), 5).tolist() == expected


@pytest.mark.parametrize("metric", ["euclidean", "cityblock"])
@pytest.mark.parametrize("width", [2, 300])
@pytest.mark.parametrize("distinct", [1, 7])
def test_sampling_ends_when_only_duplicates_are_left(metric, width, distinct):
    X = np.tile(np.random.default_rng(0).normal(size=(distinct, width)), (700, 1))
    assert sorted(maxmin(X, 50, fit_metric(metric, X))) == list(range(distinct))
