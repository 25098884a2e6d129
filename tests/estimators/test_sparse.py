"""The angles are right, and do not depend on how the same data is presented."""

import tracemalloc
import warnings

import numpy as np
import pytest
from known_angles import degrees_apart, errors, torus, worst_mean_error
from scipy.spatial.distance import cdist

from toral import SparseToroidalCoordinates, ToralWarning, cohomology, persistent_cohomology
from toral.geometry.cover import BUMP_FUNCTIONS

pytestmark = pytest.mark.filterwarnings("error")

X, TRUE = torus(1200, 2)
RING, RING_TRUE = torus(300, noise=0.04)


def model(**options):
    return SparseToroidalCoordinates(**{"n_components": 2, "landmarks": 200} | options)


def assert_same(a, b, degrees=1e-6):
    assert a.shape == b.shape
    assert degrees_apart(a, b).max() < degrees


@pytest.mark.parametrize("partition", BUMP_FUNCTIONS)
@pytest.mark.parametrize("inner_product", ["uniform", "dirichlet", "density"])
def test_each_circle_of_a_torus_gets_its_own_angle(partition, inner_product):
    fitted = model(partition=partition, inner_product=inner_product).fit(X)
    new, true = torus(500, 2, seed=1)
    angles = fitted.transform(new)
    assert ((angles >= 0) & (angles < 2 * np.pi)).all()
    assert worst_mean_error(angles, true) < 10


@pytest.mark.parametrize("decorrelate", [True, False])
def test_the_estimator_equals_the_algorithms_on_its_complex(decorrelate):
    fitted = model(decorrelate=decorrelate).fit(X)
    landmarks, scale = X[fitted.landmark_indices_], fitted.scale_
    distances = cdist(landmarks, landmarks)
    edges, values = persistent_cohomology(distances).cocycles([0, 1], scale)
    K = cohomology.SimplicialComplex.rips(distances, scale)
    classes = np.column_stack([K.cochain(np.column_stack([edges, v])) for v in values.T])
    bumps = np.maximum(scale / 2 - cdist(X, landmarks), 0)
    expected = cohomology.sparse_circular_coordinates(
        K, classes @ fitted.change_of_basis_.T, bumps / bumps.sum(axis=1, keepdims=True)
    )
    assert_same(fitted.transform(X), expected)


def test_reduction_unmixes_what_persistence_returns():
    mixed = 0
    for seed in range(8):
        points, true = torus(1000, 2, seed=seed)
        fitted, plain = model().fit(points), model(decorrelate=False).fit(points)
        basis, other = fitted.change_of_basis_, plain.change_of_basis_
        assert abs(round(np.linalg.det(basis))) == 1
        assert sorted(np.abs(other).tolist()) == [[0, 1], [1, 0]]
        for m in (basis, other):
            low, high = np.diag(m @ fitted.gram_ @ m.T)
            assert low <= high
        assert np.trace(basis @ fitted.gram_ @ basis.T) <= np.trace(plain.gram_) * (1 + 1e-12)
        assert worst_mean_error(fitted.transform(points), true) < 10
        mixed += worst_mean_error(plain.transform(points), true) > 45
    assert mixed


@pytest.mark.parametrize("seed", range(3))
def test_a_torus_knot_winds_once_and_then_twice(seed):
    t = 2 * np.pi * np.arange(2000) / 2000
    radius = 5 + 2 * np.cos(3 * t)
    knot = np.column_stack([radius * np.cos(2 * t), radius * np.sin(2 * t), 2 * np.sin(3 * t)])
    knot += 0.1 * np.random.default_rng(seed).normal(size=knot.shape)
    windings = []
    warnings.simplefilter("ignore", ToralWarning)  # the earliest scales leave points uncovered
    for fraction in np.linspace(0, 1, 15):
        angle = SparseToroidalCoordinates(landmarks=300, scale_fraction=fraction).fit_transform(
            knot
        )
        steps = np.angle(np.exp(1j * (np.roll(angle, -1) - angle)))
        windings.append(abs(round(steps.sum() / (2 * np.pi))))
    assert windings == sorted(windings)
    assert set(windings) == {1, 2}


@pytest.mark.parametrize(
    "change",
    [
        lambda X: X.astype(np.float32),
        lambda X: X + 1e7,
        lambda X: X * 1e-200,
        lambda X: X * 1e200,
        lambda X: (X * 1e-30).astype(np.float32),
        lambda X: X.astype(">f8"),
        lambda X: X.astype(np.longdouble),
        lambda X: X.astype(object),
        lambda X: X.tolist(),
        np.asfortranarray,
        lambda X: X[:, ::-1],
        lambda X: X @ np.linalg.qr(np.random.default_rng(0).normal(size=(300, 4)))[0].T + 1e4,
    ],
)
@pytest.mark.parametrize("inner_product", ["uniform", "dirichlet", "density"])
def test_type_units_origin_and_layout_do_not_matter(change, inner_product):
    fit = model(inner_product=inner_product, landmarks=120).fit_transform
    assert_same(fit(change(X[:600])), fit(X[:600]), degrees=1e-3)


@pytest.mark.parametrize("pixels", [40, 400])
@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "cosine"])
def test_uint8_images_give_the_angles_of_their_floats(pixels, metric):
    place = 2 * np.pi * np.arange(pixels) / pixels
    images = (255 * np.exp(np.cos(RING_TRUE - place) - 1)).astype(np.uint8)
    fit = SparseToroidalCoordinates(landmarks=60, metric=metric).fit_transform
    assert_same(fit(images), fit(images.astype(float)))
    assert worst_mean_error(fit(images), RING_TRUE) < 20


def test_the_first_rows_fix_the_origin_and_sign():
    t = 2 * np.pi * np.arange(40)[:, None] / 40
    for turn in (t, -t, t + 1):
        ring = np.hstack([np.cos(turn), np.sin(turn)])
        assert_same(SparseToroidalCoordinates().fit_transform(ring), t)


@pytest.mark.parametrize(
    "metric",
    [
        "l1", "l2", "manhattan", "chebyshev", "minkowski", "sqeuclidean", "seuclidean",
        "mahalanobis", "cosine", "correlation", "braycurtis", "canberra", "nan_euclidean",
        lambda a, b: np.abs(a - b).sum(),
    ],
)  # fmt: skip
def test_any_metric_finds_the_circle(metric):
    points = RING @ np.array([[1, -0.5, -0.5], [0, 0.87, -0.87]])
    points += 0 if metric == "cosine" else 9
    fitted = SparseToroidalCoordinates(landmarks=40, metric=metric).fit(points)
    angles = fitted.transform(points)
    assert worst_mean_error(angles, RING_TRUE) < 20
    assert_same(fitted.transform(points[:3]), angles[:3])


@pytest.mark.parametrize("metric", ["hamming", "jaccard", "dice"])
def test_metrics_on_bits(metric):
    bits = np.cos(RING_TRUE - 2 * np.pi * np.arange(90) / 90) > 0
    angles = SparseToroidalCoordinates(landmarks=40, metric=metric).fit_transform(bits)
    assert worst_mean_error(angles, RING_TRUE) < 20


@pytest.mark.parametrize("inner_product", ["uniform", "dirichlet", "density"])
def test_a_square_matrix_gives_the_angles_of_its_points(inner_product):
    new = torus(100, 2, seed=1)[0]
    expected = model(inner_product=inner_product).fit(X)
    found = model(inner_product=inner_product, metric="precomputed").fit(cdist(X, X))
    assert_same(found.transform(cdist(new, X)), expected.transform(new))


def test_a_rectangular_matrix_has_the_first_points_or_the_landmarks_as_columns():
    distances = cdist(X, X[:600])
    found = model(metric="precomputed").fit_transform(distances)
    assert_same(found, model().fit(X[:600]).transform(X))

    expected = model().fit(X)
    rows = expected.landmark_indices_
    found = model(metric="precomputed", landmarks=rows).fit_transform(cdist(X, X[rows]))
    assert_same(found, expected.transform(X))


def test_given_landmarks_classes_and_scale_are_used():
    usual = model().fit(X)
    births, deaths = usual.diagram_[:2].T
    assert usual.scale_ == pytest.approx((births.max() + deaths.min()) / 2)
    given = model(landmarks=usual.landmark_indices_.tolist(), classes=[1, 0], scale=usual.scale_)
    assert_same(given.fit_transform(X), usual.transform(X))
    assert given.classes_.tolist() == [1, 0]
    assert f"scale {usual.scale_:.4g}" in given.summary()


def test_separate_clusters_and_duplicates():
    points = np.vstack([RING, RING, 1.1 * RING + 20])
    angles = model().fit_transform(points)
    assert_same(angles[:300], angles[300:600])
    for rows in (slice(300), slice(600, 900)):
        assert min(worst_mean_error(a[:, None], RING_TRUE) for a in angles[rows].T) < 6


@pytest.mark.parametrize("inner_product", ["uniform", "dirichlet", "density"])
@pytest.mark.parametrize("seed", range(3))
def test_points_at_the_rim_of_the_cover_and_beyond_get_sound_angles(inner_product, seed):
    points, true = torus(1000, noise=0.1, seed=seed)
    fitted = SparseToroidalCoordinates(landmarks=200, inner_product=inner_product).fit(points)
    outward = np.hstack([np.cos(true), np.sin(true)]) * np.linspace(1, 2.5, 1000)[:, None]
    covered = fitted.covered(outward)
    gaps = cdist(outward, points[fitted.landmark_indices_]).min(axis=1)
    np.testing.assert_array_equal(covered, gaps < fitted.scale_ / 2)
    with pytest.warns(ToralWarning, match=f"{np.sum(~covered)} of 1,000 points"):
        assert errors(fitted.transform(outward), true).max() < 40
    missing = np.isnan(fitted.set_params(uncovered="nan").transform(outward))
    np.testing.assert_array_equal(missing[:, 0], ~covered)


@pytest.mark.parametrize("width", [2, 300])
@pytest.mark.parametrize("far", [1e30, 1e300])
def test_a_point_absurdly_far_away_is_uncovered(width, far):
    points = torus(100, width=width)[0]
    fitted = SparseToroidalCoordinates(uncovered="nan").fit(points)
    angles = fitted.transform(np.vstack([points[:5], points[:2] * far]))
    assert_same(angles[:5], fitted.transform(points[:5]))
    assert np.isnan(angles[5:]).all()


@pytest.mark.parametrize("width", [2, 300])
@pytest.mark.parametrize("row", [0, 1, 10])
@pytest.mark.parametrize("wild", [1e6, 1e12, 1e20, 3.4e38, 1e60])
def test_one_wild_row_does_not_disturb_the_rest(width, row, wild):
    points, true = torus(300, width=width)
    with_wild = np.insert(points, row, wild, axis=0)
    fitted = SparseToroidalCoordinates(landmarks=150).fit(with_wild)
    assert worst_mean_error(fitted.transform(points), true) < 20


def test_no_points_by_landmarks_array_is_held():
    points = torus(100_000, 2)[0]
    model().fit_transform(X)
    tracemalloc.start()
    model(landmarks=500, n_jobs=1).fit_transform(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100_000 * 500  # one byte for each pair
