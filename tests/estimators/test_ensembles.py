"""Populations of features side by side each get their own angles."""

import numpy as np
import pandas as pd
import pytest
from known_angles import worst_mean_error
from scipy.ndimage import gaussian_filter1d

import toral
from toral import NoCircleWarning, TemporalCoordinates, ToroidalCoordinates
from toral.search.ensembles.partition import feature_sets
from toral.search.ensembles.scores import labels_of, standard_scores

TURN = 2 * np.pi


def tuned(rng, angle, n_cells, sharpness=3):
    return np.exp(sharpness * (np.cos(angle[:, None] - rng.uniform(0, TURN, n_cells)) - 1))


def factors(rng, n, n_features, width=0):
    states = rng.normal(size=(n, 40))
    states = gaussian_filter1d(states, width, axis=0) if width else states
    return states / states.std(axis=0) @ rng.normal(size=(40, n_features)) / 6


def ring_among_louder(seed, n=900):
    """The ring is in the first 24 columns."""
    rng = np.random.default_rng(seed)
    angle = rng.uniform(0, TURN, n)
    X = np.c_[tuned(rng, angle, 24), 8 * factors(rng, n, 120)]
    return X + rng.normal(0, 0.1, X.shape), angle[:, None]


@pytest.fixture(scope="module")
def headings():
    """More angles wander than one grid could hold."""
    rng = np.random.default_rng(0)
    true = rng.normal(0, 0.2, (4000, 4)).cumsum(axis=0)
    rates = np.hstack([tuned(rng, angle, 20) for angle in true.T] + [np.full((4000, 10), 0.3)])
    counts = rng.poisson(2 * rates)
    return TemporalCoordinates().fit(counts), counts, true


def test_each_population_of_a_series_gets_its_angle(headings):
    model, counts, true = headings
    assert worst_mean_error(model.transform(counts), true) < 12
    labels = model.ensembles_[:80].reshape(4, 20)
    assert (labels == labels[:, :1]).all()
    assert sorted(labels[:, 0]) == model.evidence_.ensemble[:4].tolist() == [0, 1, 2, 3]
    assert (model.ensembles_[80:] == -1).all()
    assert "20 features" in model.summary()


def test_ensembles_are_saved_followed_live_and_inverted(headings, tmp_path):
    model, counts, true = headings
    toral.save(model, tmp_path / "m.toral")
    loaded, angles = toral.load(tmp_path / "m.toral"), model.transform(counts)
    np.testing.assert_array_equal(loaded.transform(counts), angles)
    np.testing.assert_array_equal(loaded.ensembles_, model.ensembles_)
    assert loaded.summary() == model.summary()
    assert worst_mean_error(model.live().update(counts), true) < 18
    np.testing.assert_allclose(
        model.inverse_transform(angles).mean(axis=0), counts.mean(axis=0), 0.05
    )
    with pytest.raises(ValueError, match="4 ensembles"):
        model.topology(counts)


@pytest.mark.parametrize("count", [2, 5])
def test_a_count_cuts_the_ensembles_down_or_adds_a_guess(headings, count, recwarn):
    model = TemporalCoordinates(count).fit(headings[1])
    verdicts = model.evidence_.verdict.tolist()
    assert model.transform(headings[1]).shape[1] == count
    assert (verdicts.count("accepted"), verdicts.count("surplus")) == (
        min(count, 4),
        max(4 - count, 0),
    )
    assert bool(recwarn) == (count > 4)


@pytest.mark.parametrize("seed", range(3))
def test_a_ring_among_louder_features_is_found_with_its_own(seed):
    X, true = ring_among_louder(seed)
    model = ToroidalCoordinates().fit(X)
    assert model.n_components_ == 1
    assert worst_mean_error(model.transform(X), true) < 8
    assert model.ensembles_.tolist() == [0] * 24 + [-1] * 120
    assert np.median(model.score_samples(X)) == pytest.approx(-1, abs=0.1)
    assert model.topology(X).name == "circle"


def test_groups_differ_by_an_offset_in_an_ensemble_too():
    X, true = ring_among_louder(3)
    groups = np.arange(len(X)) % 3
    X = X + np.random.default_rng(0).normal(0, 2, (3, X.shape[1]))[groups]
    assert worst_mean_error(ToroidalCoordinates().fit_transform(X, groups=groups), true) < 8


def test_the_outputs_name_each_features_ensemble(tmp_path):
    frame = pd.DataFrame(ring_among_louder(4)[0]).add_prefix("cell_")
    result = toral.fit(frame, tuning=tmp_path / "t.csv", report=tmp_path / "r.html")
    labels = pd.read_csv(tmp_path / "t.csv").set_index("feature").ensemble
    assert (labels["cell_0"], labels["cell_30"]) == (0, -1)
    assert "24 features" in str(result)
    assert "24 features" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("seed", range(3))
def test_unrelated_populations_have_no_circle(seed):
    rng = np.random.default_rng(seed)
    X = np.hstack([factors(rng, 2000, 50, 10) @ rng.normal(size=(50, 30)) for _ in range(3)])
    with pytest.warns(NoCircleWarning):
        model = TemporalCoordinates().fit(X + rng.normal(0, 2, X.shape))
    assert (model.ensembles_ == -1).all()


def test_the_arcs_of_a_sharply_tuned_ring_are_one_set():
    rng = np.random.default_rng(0)
    X = np.hstack([tuned(rng, rng.uniform(0, TURN, 3000), 150, 30) for _ in range(2)])
    sets = feature_sets(standard_scores(X + rng.normal(0, 0.1, X.shape)), in_time=False)
    assert sorted(columns.tolist() for columns in sets) == np.arange(300).reshape(2, -1).tolist()


def test_slow_features_do_not_follow_a_slow_angle_by_chance():
    rng = np.random.default_rng(0)
    turns = rng.normal(0, 0.02, (5000, 1)).cumsum(axis=0)
    X = np.c_[np.cos(TURN * turns) + rng.normal(0, 1, (5000, 1)), factors(rng, 5000, 60, 8)]
    assert labels_of(standard_scores(X), [turns]).tolist() == [0] + [-1] * 60


@pytest.mark.parametrize("units", [[1000, 1, 1], [1, 1, 3000], [1e-4, 1e3, 1]])
def test_the_units_of_the_columns_do_not_hide_a_ring(units):
    rng = np.random.default_rng(1)
    true = rng.uniform(0, TURN, (1000, 1))
    X = np.c_[np.cos(true), np.sin(true), rng.random(1000)] + rng.normal(0, 0.08, (1000, 3))
    angles = ToroidalCoordinates().fit_transform(X * units)
    assert angles.shape[1] == 1
    assert worst_mean_error(angles, true) < 6


def test_the_order_of_independent_rows_changes_no_p_value():
    X = toral.datasets.torus(600, n_features=8, noise=0.2)[0]
    order = np.random.default_rng(1).permutation(len(X))
    first, second = (ToroidalCoordinates().fit(rows).evidence_.p for rows in (X, X[order]))
    np.testing.assert_allclose(np.log(first), np.log(second), 1e-6)


def test_a_klein_bottle_has_one_angle_and_is_no_circle():
    rng = np.random.default_rng(0)
    u, w = rng.uniform(0, TURN, (2, 2000))
    X = np.c_[np.cos(u), np.sin(u), np.cos(w), np.sin(w) * np.cos(u / 2), np.sin(w) * np.sin(u / 2)]
    model = ToroidalCoordinates().fit(X := X + rng.normal(0, 0.02, X.shape))
    assert (model.n_components_, model.topology(X).name) == (1, "twisted")
    assert "LensCoordinates" in model.summary()
    assert "LensCoordinates" not in ToroidalCoordinates().fit(toral.datasets.torus()[0]).summary()
