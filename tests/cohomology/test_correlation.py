import numpy as np
import pytest
from scipy.spatial.distance import cdist

from toral.cohomology.correlation import dirichlet_correlation

RNG = np.random.default_rng(0)
X, ANGLES = RNG.integers(0, 256, (60, 20)).astype(float), RNG.uniform(0, 2 * np.pi, (60, 3))


@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "cosine"])
def test_the_papers_formula(metric):
    X = np.random.default_rng(1).normal(size=(60, 4))
    distances = cdist(X, X, metric)
    near = distances.argsort(axis=1)[:, 1:6]
    delta, expected = float(distances.mean()), np.zeros((3, 3))
    for a in range(60):
        around = [b for b in range(60) if b in near[a] or a in near[b]]
        for b in around:
            step = ((ANGLES[b] - ANGLES[a]) / (2 * np.pi) + 0.5) % 1 - 0.5
            expected += (
                np.exp(-((distances[a, b] / delta) ** 2)) * np.outer(step, step) / len(around)
            )
    routes = [
        (X, metric),
        (distances, "precomputed"),
        (X, lambda p, q: cdist([p], [q], metric)[0, 0]),
    ]
    for data, how in routes:
        found = dirichlet_correlation(data, ANGLES, n_neighbors=5, bandwidth=delta, metric=how)
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    "points", [X.astype(np.uint8), X.astype(np.float32), X * 1e-200, X * 1e200, X + 1e13]
)
def test_types_units_and_origin_do_not_matter(points):
    expected = dirichlet_correlation(X, ANGLES)
    np.testing.assert_allclose(dirichlet_correlation(points, ANGLES + 5), expected)


def test_two_points_by_hand():
    for points, h in [([[0], [3]], np.exp(-1)), ([[1], [1]], 1)]:
        np.testing.assert_allclose(dirichlet_correlation(points, [0, 1.5 * np.pi]), [[h / 8]])


@pytest.mark.parametrize(
    ("points", "angles", "options", "message"),
    [
        (X[:1], ANGLES[:1], {}, "at least 2"),
        (X, ANGLES.T, {}, "60 rows"),
        (X * np.nan, ANGLES, {}, "NaN"),
        (X, ANGLES * np.nan, {}, "NaN"),
        (X, ANGLES, {"n_neighbors": 0}, "n_neighbors is 0"),
        (X, ANGLES, {"bandwidth": -1}, "bandwidth is -1"),
        (X, ANGLES, {"metric": "precomputed"}, "square"),
        (X, ANGLES, {"metric": "nearest"}, "metric"),
        (X, ANGLES, {"metric": lambda p, q: -1.0}, "non-negative"),
    ],
)
def test_bad_input(points, angles, options, message):
    with pytest.raises(ValueError, match=message):
        dirichlet_correlation(points, angles, **options)
