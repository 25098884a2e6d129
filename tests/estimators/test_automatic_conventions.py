"""The automatic estimator's options, invariances and scikit-learn conventions."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import special_ortho_group
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import toral
from toral import ToroidalCoordinates, datasets

TURN = 2 * np.pi
ALL, ALL_TRUE = datasets.torus(1700, n_components=2, n_features=6, noise=0.05, random_state=20)
X, TRUE, NEW, NEW_TRUE = ALL[:1200], ALL_TRUE[:1200], ALL[1200:], ALL_TRUE[1200:]
SHAPES = {"torus": X, "doughnut": datasets.doughnut(2500, random_state=21)[0]}


@cache
def usual_fit(shape):
    """The model with default options on one thread, and its angles. No test may change them."""
    model = ToroidalCoordinates(n_jobs=1)
    return model, model.fit_transform(SHAPES[shape])


def worst(found, true):
    return datasets.error_in_degrees(found, true).max()


def gap(a, b):
    return np.abs(np.angle(np.exp(1j * (a - b)))).max()


@pytest.mark.filterwarnings("ignore::toral.ToralWarning")
@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
def test_scikit_learns_checks(metric):
    exceptions = {"check_array_api_input": "skipped unless SciPy's array API mode is on"}
    if metric == "precomputed":
        exceptions["check_estimators_nan_inf"] = "an infinite distance means far"
    results = check_estimator(ToroidalCoordinates(metric=metric), on_skip=None, on_fail=None)
    assert len(results) > 40
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] != "passed"}
    assert failed.keys() <= exceptions.keys(), failed


def test_in_a_pipeline_with_data_frames():
    frame = pd.DataFrame(X, columns=list("abcdef"), index=np.arange(len(X)) * 3)
    pipeline = make_pipeline(StandardScaler(), ToroidalCoordinates())
    angles = clone(pipeline).set_output(transform="pandas").fit_transform(frame)
    assert angles.columns.tolist() == ["angle_1", "angle_2"]
    assert angles.index.equals(frame.index)
    assert worst(angles.to_numpy(), TRUE) < 3.5


@pytest.mark.parametrize("shape", SHAPES)
def test_the_same_input_gives_the_same_output_on_any_number_of_threads(shape):
    points, (_, first) = SHAPES[shape], usual_fit(shape)
    np.testing.assert_array_equal(
        first, ToroidalCoordinates(n_jobs=3).fit(points).transform(points)
    )
    assert not first[0].any()


@pytest.mark.parametrize(("shape", "unit"), [("torus", 3.7), *product(SHAPES, [1e-150, 1e150])])
def test_units_translation_and_rotation_do_not_matter(shape, unit):
    points = SHAPES[shape]
    rotation = special_ortho_group.rvs(points.shape[1], random_state=0)
    (usual, angles), moved = usual_fit(shape), ToroidalCoordinates()
    other = (points @ rotation + 1000) * unit
    assert gap(angles, moved.fit_transform(other)) < 1e-4
    np.testing.assert_allclose(moved.score_samples(other), usual.score_samples(points), rtol=1e-2)
    np.testing.assert_allclose(moved.scale_, usual.scale_ * unit, rtol=1e-3)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_order_of_rows_matters_less_than_noise(shape):
    points = SHAPES[shape]
    shuffled = ToroidalCoordinates().fit(np.random.default_rng(0).permutation(points))
    assert worst(shuffled.transform(points), usual_fit(shape)[1]) < 2


def test_integers_and_single_precision_are_read_as_they_are():
    pixels = np.round(128 + 100 * X[:500]).astype(np.uint8)
    usual = ToroidalCoordinates().fit_transform(pixels.astype(float))
    for same in (pixels, pixels.astype(np.float32)):
        assert gap(ToroidalCoordinates().fit_transform(same), usual) < 1e-9


def test_more_features_than_points():
    wide = X[:700] @ np.random.default_rng(0).normal(size=(6, 900))
    assert worst(ToroidalCoordinates().fit_transform(wide), TRUE[:700]) < 3


@pytest.mark.filterwarnings("ignore::toral.ToralWarning")
@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("view", ["raw", "dense", "pca", "spectral4", "local", "plane"])
def test_every_view_places_new_points_as_well_as_fitted_ones(view, refine):
    model = ToroidalCoordinates(2, view=view, refine=refine).fit(X)
    fitted, new = worst(model.transform(X), TRUE), worst(model.transform(NEW), NEW_TRUE)
    assert model.view_.startswith(view)
    assert fitted < (3 if refine else 20)
    assert new < 1.2 * fitted + 1


@pytest.mark.parametrize("metric", ["cosine", "manhattan", "sqeuclidean"])
def test_other_metrics(metric):
    model = ToroidalCoordinates(metric=metric).fit(X)
    assert worst(model.transform(NEW), NEW_TRUE) < (14 if metric == "manhattan" else 3)
    assert np.abs(model.inverse_transform(model.transform(NEW)) - NEW).mean() < 0.08


def test_cosine_ignores_the_length_of_each_row():
    lengths = np.random.default_rng(0).lognormal(0, 2, (len(X), 1))
    assert worst(ToroidalCoordinates(metric="cosine").fit_transform(X * lengths), TRUE) < 3


@pytest.mark.parametrize("columns", [1200, 500])
def test_precomputed_distances_square_or_rectangular(columns):
    model = ToroidalCoordinates(metric="precomputed").fit(cdist(X, X[:columns]))
    assert worst(model.transform(cdist(NEW, X[:columns])), NEW_TRUE) < 3
    assert not hasattr(model, "inverse_transform")


def test_distances_along_the_torus_itself():
    arcs = np.linalg.norm(np.angle(np.exp(1j * (TRUE[:, None] - TRUE))), axis=2)
    assert worst(ToroidalCoordinates(metric="precomputed").fit_transform(arcs), TRUE) < 3


def test_pinned_landmarks_classes_and_scale_are_those_of_the_papers_pipeline():
    rows = np.arange(0, 1200, 3)
    pinned = {"landmarks": rows, "classes": [1, 0], "scale": 1.2}
    model = ToroidalCoordinates(refine=False, **pinned).fit(X)
    paper = toral.SparseToroidalCoordinates(**pinned).fit(X)
    np.testing.assert_array_equal(model.landmark_indices_, rows)
    np.testing.assert_allclose(model.diagram_[:20], paper.diagram_[:20], rtol=1e-6)
    np.testing.assert_allclose(model.scale_, 1.2)
    assert sorted(model.classes_) == [0, 1]
    assert worst(model.transform(X), paper.transform(X)) < 6


def test_a_pinned_scale_keeps_the_real_circles_that_are_alive_there():
    assert ToroidalCoordinates(scale=1.2).fit(X).n_components_ == 2
    with pytest.warns(toral.NoCircleWarning):
        ToroidalCoordinates(scale=5.0).fit(X)


def test_the_attributes_describe_the_reduction():
    model = ToroidalCoordinates(view="raw", landmarks=300).fit(X)
    basis, (births, deaths) = model.change_of_basis_, model.diagram_[model.classes_].T
    reduced = basis @ model.gram_ @ basis.T
    assert len(model.landmark_indices_) == 300
    assert round(abs(np.linalg.det(basis))) == 1
    assert abs(reduced[0, 1]) < 0.2 * reduced[0, 0] <= 0.2 * reduced[1, 1]
    assert ((births <= model.scale_) & (model.scale_ < deaths)).all()


def test_inverse_transform_gives_tuning_curves():
    rng = np.random.default_rng(22)
    heading, preferred = rng.uniform(0, TURN, (3000, 1)), TURN * np.arange(24) / 24
    rates = 20 * np.exp(3 * (np.cos(heading - preferred) - 1))
    model = ToroidalCoordinates().fit(rates + rng.normal(size=rates.shape))
    assert np.abs(model.inverse_transform(model.transform(rates)) - rates).mean() < 0.15
    with pytest.raises(ValueError, match=r"2 column.* has 1"):
        model.inverse_transform(np.zeros((3, 2)))


def test_the_summary_and_progress(capsys):
    lines = ToroidalCoordinates(verbose=True).fit(X).summary().splitlines()
    assert lines[0] == "Found 2 circles."
    assert all("strong evidence" in line for line in lines[1:3])
    assert "Searching" in capsys.readouterr().err
    ToroidalCoordinates().fit(datasets.circle(100)[0])
    assert capsys.readouterr() == ("", "")


def assert_saved_whole(model, points, folder):
    toral.save(model, folder / "model.toral")
    loaded = toral.load(folder / "model.toral")
    np.testing.assert_array_equal(loaded.transform(points), model.transform(points))
    np.testing.assert_array_equal(loaded.score_samples(points), model.score_samples(points))
    assert loaded.summary() == model.summary()


@pytest.mark.parametrize("shape", SHAPES)
def test_a_saved_model_repeats_its_results(shape, tmp_path):
    assert_saved_whole(usual_fit(shape)[0], SHAPES[shape], tmp_path)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_a_saved_model_of_two_clusters_repeats_its_results(metric, tmp_path):
    ring = np.c_[datasets.circle(300)[0], np.zeros(300)]
    points = np.r_[ring + np.array([0, 0, 5]), ring - np.array([0, 0, 5])]
    model = ToroidalCoordinates(metric=metric).fit(points)
    assert "cluster 2" in model.summary()
    assert_saved_whole(model, points, tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_components": 0}, 'n_components is 0.*"auto"'),
        ({"n_components": "all"}, "n_components is 'all'"),
        ({"view": "umap"}, "view is 'umap'. Use"),
        ({"view": "pca1"}, "from 2 up"),
        ({"view": "plane", "classes": [0]}, "choose another view"),
        ({"landmarks": 2}, "landmarks is 2"),
        ({"landmarks": [0, 1, 2, 5000]}, "row 5000"),
        ({"classes": [0, 0]}, "linearly dependent"),
        ({"classes": [0, 9999]}, "the diagram has"),
        ({"classes": [0], "n_components": 2}, "classes lists 1"),
        ({"classes": [0, 1], "scale": 9.0}, "alive together only"),
        ({"scale": 1.2, "n_components": 5}, "2 class.* alive at scale 1.2"),
        ({"alpha": 5}, "alpha is 5"),
        ({"refine": "no"}, "refine is 'no'"),
        ({"metric": "precomputed"}, "Negative values"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        ToroidalCoordinates(**options).fit(X)


@pytest.mark.parametrize("stored", [False, True])
def test_every_fitted_group_keeps_its_offset_however_little_of_it_was_sampled(stored, tmp_path):
    rng = np.random.default_rng(23)
    points, true = datasets.circle(12_000, noise=0.05, random_state=23)
    groups = np.r_[np.arange(11_940) // 60, [500] * 60]
    points = np.c_[points, np.zeros((12_000, 400))] + 50 + rng.normal(0, 3, (501, 402))[groups]
    np.save(tmp_path / "X.npy", points)
    source = np.load(tmp_path / "X.npy", "r") if stored else points
    model = ToroidalCoordinates().fit(source, groups=groups)
    angles = model.transform(points, groups=groups)
    assert worst(angles, true) < 5
    one_each = slice(None, None, 60)
    assert gap(model.transform(points[one_each], groups=groups[one_each]), angles[one_each]) < 1e-9
    assert np.abs(model.inverse_transform(angles).mean(axis=0) - points.mean(axis=0)).max() < 0.05
