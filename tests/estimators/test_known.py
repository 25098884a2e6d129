"""Decoding known angles, on simulations whose angles are known in every row."""

import pickle

import numpy as np
import pandas as pd
import pytest
from facts import facts, says
from scipy import sparse
from scipy.signal import lfilter

import toral
from toral import TemporalCoordinates, ToralWarning, ToroidalCoordinates
from toral.search.evidence import known_labels

pytestmark = pytest.mark.filterwarnings("error::toral.ToralWarning")
TURN = 2 * np.pi


def errors(found, true):
    """In degrees. No sign or origin is fitted."""
    return np.abs(np.angle(np.exp(1j * (np.squeeze(found) - true)), deg=True))


def genes(seed, n=300, noise=1.0, true=None):
    """Forty of a hundred genes cycle, under a loud factor that ignores the angle."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng(seed)
    true = rng.uniform(0, TURN, n) if true is None else true
    X = np.cos(true[:, None] - fixed.uniform(0, TURN, 100)) * (np.arange(100) < 40)
    X += 3 * rng.normal(size=(len(X), 1)) * fixed.normal(size=100) + rng.normal(0, noise, X.shape)
    return pd.DataFrame(X + 10, columns=[f"g{j}" for j in range(100)]), true


def cells(seed, n=5000, true=None):
    rng = np.random.default_rng(seed)
    true = np.cumsum(rng.normal(0, 0.12, n)) if true is None else true
    tuning = np.exp(4 * (np.cos(true[:, None] - TURN * np.arange(16) / 16) - 1))
    return rng.poisson(0.02 + tuning), true


@pytest.fixture(scope="module")
def liver():
    X, true = genes(1)
    return ToroidalCoordinates().fit(X, known=np.where(np.arange(300) < 200, true, np.nan))


@pytest.fixture(scope="module")
def heading():
    X, true = cells(1)
    return TemporalCoordinates().fit(X, known=np.where(np.arange(5000) < 3000, true, np.nan))


def test_points_get_the_known_angle_with_an_honest_error_and_interval(liver):
    X, true = genes(2, 2000)
    seen = errors(liver.transform(X), true)
    assert seen.mean() < 13
    assert np.degrees(liver.known_errors_[0]) == pytest.approx(seen.mean(), rel=0.2)
    assert 0.84 < np.mean(seen <= 1.645 * np.degrees(liver.uncertainty(X)[:, 0])) < 0.96
    assert liver.evidence_[["found_by", "verdict"]].values.tolist() == [["known", "accepted"]]
    assert f"error is {np.degrees(liver.known_errors_[0]):.1f}°" in liver.summary()
    assert np.median(liver.score_samples(X)) == pytest.approx(-1, abs=0.1)
    clean = genes(3, noise=0, true=np.zeros(4000))[0].mean()
    assert np.corrcoef(liver.inverse_transform([[0.0]])[0], clean)[0, 1] > 0.7


def test_a_series_is_decoded_better_than_its_rows_alone(heading):
    X, true = cells(2)
    seen = errors(heading.transform(X), true)
    as_points = ToroidalCoordinates().fit(X[:3000], known=true[:3000]).transform(X[3000:])
    assert seen.mean() < min(9, errors(as_points, true[3000:]).mean() / 2)
    assert 0.84 < np.mean(seen <= 1.645 * np.degrees(heading.uncertainty(X)[:, 0])) < 0.97
    assert says(heading.summary(), "held-out", "time")
    whole, tracker = heading.live().update(X), heading.live()
    pieces = np.vstack([tracker.update(rows) for rows in np.array_split(X, 23)])
    assert errors(pieces, whole[:, 0]).max() < 0.1
    assert errors(whole, true).mean() < 12


def test_tuning_curves_are_mean_counts_whatever_the_scale_of_the_noise():
    X, true = cells(20)
    curves = ToroidalCoordinates().fit(4 * X, known=true).inverse_transform([[0.0]])[0] / 4
    wanted = 0.02 + np.exp(4 * np.cos(TURN * np.arange(16) / 16) - 4)
    np.testing.assert_allclose(curves, wanted, atol=0.12)


def test_the_pace_is_that_of_the_labels_however_precise_the_rows():
    rng = np.random.default_rng(3)
    true = rng.uniform(0, TURN, 800)
    bent = true + 0.4 * np.sin(true)
    X = np.c_[np.cos(bent), np.sin(bent)] + rng.normal(0, 0.002, (800, 2))
    model = ToroidalCoordinates().fit(X[:500], known=true[:500] - TURN)
    assert errors(model.transform(X[500:]), true[500:]).mean() < 0.5


def test_labels_on_an_arc():
    true = np.random.default_rng(4).uniform(5.5, 7.5, 400)
    X = genes(4, noise=0.5, true=true)[0]
    found = ToroidalCoordinates().fit(X[:300], known=true[:300]).transform(X[300:])
    assert errors(found, true[300:]).mean() < 7


@pytest.mark.parametrize("kind", [ToroidalCoordinates, TemporalCoordinates])
def test_unlabelled_rows_complete_the_circle(kind):
    X, true = cells(19)
    X = X if kind is TemporalCoordinates else genes(19, noise=0.5, true=true[::5])[0]
    true = true[:: len(true) // len(X)]
    on_arc = true % TURN < 2.5
    model = kind().fit(X, known=np.where(on_arc, true, np.nan))
    seen, stated = errors(model.transform(X), true), np.degrees(model.uncertainty(X)[:, 0])
    assert seen[on_arc].mean() < 9
    assert seen[~on_arc].mean() < 16
    assert np.median(stated[~on_arc]) > 1.5 * np.median(stated[on_arc])
    assert "other rows fills" in model.summary()


@pytest.mark.parametrize("direction", [1, -1])
def test_laps_keep_their_direction_and_get_their_turns(direction):
    rng = np.random.default_rng(5)
    true = direction * TURN * np.cumsum(np.exp(rng.normal(0, 0.3, 60)).repeat(70) / 60)
    X = cells(5, true=true)[0]
    model = TemporalCoordinates().fit(X, known=np.where(np.arange(4200) < 2500, true, np.nan))
    assert errors(model.transform(X), true)[2500:].mean() < 7
    cycles = model.cycles(X)
    assert len(cycles) == pytest.approx(abs(true[-1]) / TURN - 1, abs=1)
    assert model.periods_[0] == pytest.approx(cycles.duration.mean(), rel=0.01)


def test_a_steady_rhythm_in_one_channel():
    true = TURN * np.arange(3000) / 47
    X = np.cos(true + 1) + np.random.default_rng(6).normal(0, 0.4, 3000)
    model = TemporalCoordinates().fit(X, known=np.where(np.arange(3000) < 1500, true, np.nan))
    assert errors(model.transform(X), true)[1500:].mean() < 8
    assert model.p_values_[0] < 0.005
    assert np.degrees(model.uncertainty(X)).mean() < 12


@pytest.mark.parametrize("apart", [False, True])
def test_two_angles_known_in_the_same_rows_or_in_others(apart):
    X, true = toral.datasets.torus(900, n_features=12, noise=0.1)
    known = true.copy()
    known[600:] = np.nan
    if apart:
        known[:300, 0] = known[300:, 1] = np.nan
    model = ToroidalCoordinates().fit(X, known=known)
    assert (errors(model.transform(X), true)[600:].mean(axis=0) < 7).all()
    assert model.topology(X).name == "torus"


def test_a_further_circle_is_sought_in_what_the_known_one_leaves():
    X, true = toral.datasets.torus(1500, n_features=10, noise=0.05)
    assert ToroidalCoordinates().fit(X, known=true[:, 1]).n_components_ == 1
    model = ToroidalCoordinates(2).fit(X, known=true[:, 1])
    found = model.transform(X)
    assert errors(found[:, 0], true[:, 1]).mean() < 4
    assert toral.datasets.error_in_degrees(found[:, 1:], true[:, :1])[0] < 4
    assert model.summary().startswith("Decoded 1 known angle, and found 1 further circle.")
    assert "angle_2: strong evidence" in model.summary()
    assert np.abs(model.inverse_transform(found) - X).mean() < 0.06


def test_a_further_rhythm_is_sought_in_a_series():
    rng = np.random.default_rng(7)
    true, hum = np.cumsum(rng.normal(0, 0.1, 3000)), TURN * np.arange(3000) / 23
    X = np.c_[np.cos(true), np.sin(true), np.cos(hum)] @ rng.normal(size=(3, 6))
    model = TemporalCoordinates(2).fit(X := X + rng.normal(0, 0.1, X.shape), known=true)
    assert model.periods_ == pytest.approx([np.nan, 23], rel=0.01, nan_ok=True)
    for found in (model.transform(X), model.live().update(X)):
        assert errors(found[:, 0], true).mean() < 6
        assert toral.datasets.error_in_degrees(found[200:, 1:], hum[200:, None])[0] < 10


def test_groups_are_held_out_whole_and_a_new_one_gets_its_own_offset():
    X, true = genes(8, 360)
    groups = np.arange(360) % 6
    X += np.random.default_rng(8).normal(0, 3, (6, 100))[groups]
    model = ToroidalCoordinates().fit(
        X[groups < 5], groups=groups[groups < 5], known=true[groups < 5]
    )
    assert "held-out groups" in model.summary()
    assert errors(model.transform(X, groups=groups), true)[groups == 5].mean() < 15


def test_trials_of_one_direction_each_keep_their_means():
    trials = np.arange(400) // 10
    X, true = genes(9, true=TURN * (trials % 8) / 8)
    model = ToroidalCoordinates().fit(X[:320], groups=trials[:320], known=true[:320])
    assert model.p_values_[0] < 0.005
    assert errors(model.transform(X[320:], groups=trials[320:]), true[320:]).mean() < 13


def test_absent_features_are_left_out_of_the_likelihood(liver, heading):
    X, true = genes(10, 1000)
    some = X.iloc[:, ::-2].assign(other=1.0)
    with pytest.warns(ToralWarning, match="50 are absent.*'g0'"):
        found = liver.transform(some)
    with pytest.warns(ToralWarning, match="absent"):
        stated = liver.uncertainty(some)
    assert errors(found, true).mean() < 19
    assert np.median(stated) > 1.1 * np.median(liver.uncertainty(X))
    with pytest.raises(ValueError, match=facts("columns", "missing")):
        liver.transform(X.add_prefix("human_"))

    counts, true = cells(11)
    units = pd.DataFrame(counts).add_prefix("unit_")
    model = TemporalCoordinates().fit(units, known=true)
    with pytest.warns(ToralWarning, match="4 are absent"):
        assert errors(model.transform(units.iloc[:, 4:]), true).mean() < 12


@pytest.mark.parametrize("kind", ["points", "series"])
def test_labels_of_something_else_cannot_be_decoded(kind):
    rng = np.random.default_rng(130)
    if kind == "points":
        model, X, labels = ToroidalCoordinates(), genes(13)[0], rng.uniform(0, TURN, 300)
    else:  # Both drift, so rows near in time have like labels.
        X, labels = (
            lfilter([1], [1, -0.995], rng.normal(size=(3000, 8)), axis=0),
            cells(14, 3000)[1],
        )
        model = TemporalCoordinates()
    with pytest.warns(ToralWarning, match="cannot be decoded"):
        model.fit(X, known=labels)
    assert model.evidence_.verdict.tolist() == ["guess"]
    assert np.degrees(np.median(model.uncertainty(X))) > 60


def test_one_random_walk_seldom_seems_to_predict_another():
    rng, p_values = np.random.default_rng(18), []
    for _ in range(60):
        X, turns = rng.normal(size=(200, 3)).cumsum(axis=0), rng.normal(0, 0.01, 200).cumsum()
        p_values.append(known_labels.p_value(X, turns, known_labels.shifted(turns), 0))
    assert np.count_nonzero(np.less_equal(p_values, 0.05)) <= 7


def test_y_is_ignored():
    X, true = toral.datasets.circle(300)
    assert ToroidalCoordinates().fit(X, true[:, 0]).found_by_[0] != "known"


def test_saved_pickled_sparse_and_stored_agree(liver, heading, tmp_path):
    for model, X in ((liver, genes(15)[0]), (heading, cells(15)[0])):
        toral.save(model, tmp_path / "model.toral")
        for copy in (toral.load(tmp_path / "model.toral"), pickle.loads(pickle.dumps(model))):
            assert np.array_equal(copy.uncertainty(X), model.uncertainty(X))
            assert copy.summary() == model.summary()
    X, true = cells(16, 1500)
    np.save(tmp_path / "counts.npy", X)
    for kind in (ToroidalCoordinates, TemporalCoordinates):
        wanted = kind(n_jobs=1).fit_transform(X, known=true)
        for same in (sparse.csr_array(X), np.load(tmp_path / "counts.npy", mmap_mode="r")):
            found = kind(n_jobs=2).fit_transform(same, known=true)
            assert errors(found, wanted[:, 0]).max() < 0.01


def test_gaps_in_a_series_and_in_its_times():
    X, true = cells(17, 3000)
    frame = pd.DataFrame(X.astype(float), pd.Index(np.arange(3000) / 25, name="time"))
    frame.iloc[500:520] = np.nan
    kept = np.abs(np.arange(3000) - 1500) > 40
    model = TemporalCoordinates().fit(frame[kept], known=true[kept])
    assert errors(model.transform(frame[kept]), true[kept]).mean() < 10


@pytest.mark.parametrize(
    ("known", "options", "message"),
    [
        (np.zeros(99), {}, "shape"),
        (np.zeros(100), {}, facts("same")),
        (np.r_[1.0, 2, np.full(98, np.nan)], {}, "at least 8"),
        (np.r_[np.inf, np.zeros(99)], {}, "infinite"),
        (["G1"] * 100, {}, "real numbers"),
        ("stage", {}, "toral.fit"),
        (np.ones((100, 2)).cumsum(axis=0) / 20, {"n_components": 1}, "2 angles are known"),
        (np.arange(100) / 20, {"metric": "cosine"}, "metric"),
    ],
)
def test_bad_labels_are_named(known, options, message):
    with pytest.raises(ValueError, match=message):
        ToroidalCoordinates(**options).fit(toral.datasets.circle(100)[0], known=known)


@pytest.mark.parametrize("seed", range(12))
def test_any_small_array_is_decoded_or_doubted(seed):
    rng = np.random.default_rng(seed)
    n, d, k = rng.integers(8, 40), rng.integers(1, 30), rng.integers(1, 5)
    X = [rng.normal(size=(n, d)), rng.poisson(0.3, (n, d)), np.ones((n, d))][seed % 3]
    model = [ToroidalCoordinates, TemporalCoordinates][seed % 2]()
    groups = np.arange(n) // 5 if seed % 4 == 3 else None
    with pytest.warns(ToralWarning, match="cannot be decoded"):
        found = model.fit_transform(X, groups=groups, known=rng.uniform(0, TURN, (n, k)))
    assert found.shape == (n, k)
    assert np.isfinite(found + model.uncertainty(X, groups=groups)).all()
