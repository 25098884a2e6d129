"""Is an angle there in new rows? And how well is its period known?"""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import toral
from toral import TemporalCoordinates, ToroidalCoordinates, datasets
from toral.model.long_run import standard_error

TURN = 2 * np.pi


def shifted(X, rng):
    return np.column_stack([np.roll(column, rng.integers(len(X))) for column in X.T])


def heading_cells(n, rng):
    heading = rng.normal(0, 0.15, (n, 1)).cumsum(axis=0)
    return rng.poisson(0.05 + np.exp(3 * np.cos(heading - TURN * np.arange(16) / 16) - 3))


def test_points_show_the_angle_that_is_there_and_not_the_one_that_has_stopped():
    rng = np.random.default_rng(0)

    def points(a, b):
        exact = np.c_[2 * np.cos(a), 2 * np.sin(a), np.cos(b), np.sin(b)]
        return exact + rng.normal(0, 0.1, exact.shape)

    model = ToroidalCoordinates().fit(points(*rng.uniform(0, TURN, (2, 1000))))
    new = points(*(angles := rng.uniform(0, TURN, (2, 600))))
    found = model.validate(new)
    assert list(found) == ["angle", "share", "p"]
    assert sorted(found["share"]) == pytest.approx([1 / 5, 4 / 5], abs=0.04)
    assert (found["p"] < 0.01).all()
    large = found["share"].argmax()
    p_values = model.validate(points(angles[0], np.ones(600)))["p"]
    assert p_values[large] < 0.01 < 0.05 <= p_values[1 - large]
    nulls = [model.validate(rng.permuted(new, axis=0))["p"] for _ in range(20)]
    assert np.sum(np.less(nulls, 0.05)) <= 5
    assert model.validate(new[:2])["p"].isna().all()


def test_sorted_points_count_in_full_and_slow_features_do_not():
    rng, turn = np.random.default_rng(0), np.linspace(0, TURN, 300)
    circle = np.c_[np.cos(turn), np.sin(turn)]
    model = ToroidalCoordinates().fit(circle + rng.normal(0, 0.05, circle.shape))
    assert model.validate(circle + rng.normal(0, 0.05, circle.shape))["p"][0] < 0.01
    walks = (lfilter([0.1], [1, -0.99], rng.normal(size=(300, 2)), axis=0) for _ in range(40))
    assert sum(model.validate(walk)["p"][0] < 0.05 for walk in walks) <= 5


def test_distances_and_the_offsets_of_groups():
    X, _ = datasets.torus(900, n_components=1, n_features=6, noise=0.05)
    model = ToroidalCoordinates(metric="precomputed").fit(cdist(X[:500], X[:500]))
    assert model.validate(cdist(X[500:], X[:500]))["p"][0] < 0.01
    groups = np.arange(900) % 3
    model = ToroidalCoordinates().fit((X + groups[:, None])[:500], groups=groups[:500])
    found = model.validate((X + groups[:, None])[500:], groups=groups[500:])
    assert (found["share"][0], found["p"][0]) == pytest.approx((0.98, 0), abs=0.02)


def test_a_ring_of_cells_is_seen_at_another_gain_and_not_once_they_are_shifted_apart():
    rng = np.random.default_rng(0)
    model = TemporalCoordinates(rate=25).fit(heading_cells(6000, rng))
    asleep = rng.binomial(heading_cells(2000, rng), 0.5)
    assert model.validate(asleep)["p"][0] < 0.01
    assert sum(model.validate(shifted(asleep, rng))["p"][0] < 0.05 for _ in range(20)) <= 3


def test_a_rhythm_is_seen_at_a_new_pace_and_not_in_noise():
    rng, rows = np.random.default_rng(0), np.arange(1500)
    model = TemporalCoordinates().fit(np.cos(TURN * rows / 30) + rng.normal(0, 0.3, 1500))
    found = model.validate(np.cos(TURN * rows / 24) + rng.normal(0, np.sqrt(1 / 8), 1500))
    assert (found["share"][0], found["p"][0]) == pytest.approx((0.8, 0), abs=0.03)
    assert model.validate(lfilter([1], [1, -0.9], rng.normal(size=1500)))["p"][0] > 0.05
    assert np.isnan(model.validate(np.cos(rows[:20]))["p"][0])


def test_a_period_at_uneven_times_is_seen_in_other_nights():
    rng = np.random.default_rng(0)
    times, noise = rng.uniform(0, 200, 160), rng.normal(0, 0.2, 160)
    light = np.cos(TURN * times / 0.73) + noise
    model = TemporalCoordinates().fit(light[:80], times=times[:80])
    assert model.validate(light[80:], times=times[80:])["p"][0] < 0.001
    assert model.validate(noise[80:], times=times[80:])["p"][0] > 0.05


@pytest.mark.parametrize("flags", ["", "--stream"])
def test_transform_reports_it(command, ring, flags):
    command("fit ring.csv --model m.toral --standardize --no-series")
    ring.assign(y=np.random.default_rng(1).permutation(ring["y"])).to_csv("apart.csv", index=False)
    said = {}
    for name in ("ring", "apart"):
        outcome = command(f"transform m.toral {name}.csv --json {flags}")
        (said[name],) = json.loads(outcome.out)["validation"]
        assert ("not seen" in outcome.err) == (name == "apart")
    assert said["ring"]["p"] < 0.05 <= said["apart"]["p"]
    assert "not seen" in str(toral.transform("m.toral", "apart.csv"))


def test_windows_are_refused():
    model = toral.fit(np.cos(np.arange(300) / 3), window=10).model
    with pytest.raises(ValueError, match="series=True"):
        model.validate(np.zeros(100))


def test_the_error_of_a_mean_allows_for_dependence():
    series = lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=(2000, 400)))
    covered = np.abs(series.mean(axis=1)) < 2 * np.array(list(map(standard_error, series)))
    assert covered.mean() == pytest.approx(0.955, abs=0.015)


def test_a_steady_period_has_the_error_of_cramer_and_rao():
    rng, rows, period, noise = np.random.default_rng(0), np.arange(1000), 21.3, 0.5
    bound = period**2 / TURN * np.sqrt(24 / len(rows) ** 3) * noise
    waves = (np.cos(TURN * rows / period) + rng.normal(0, noise, 1000) for _ in range(12))
    models = [TemporalCoordinates(rate=10).fit(wave) for wave in waves]
    errors = np.array([10 * model.period_errors_[0] for model in models])
    assert np.median(errors) == pytest.approx(1.15 * bound, rel=0.3)
    assert np.sum(np.abs([10 * m.periods_[0] - period for m in models]) < 2 * errors) >= 10
    assert models[0].evidence_["period_error"][0] == models[0].period_errors_[0]


def test_uneven_beats_have_the_error_of_their_mean_and_the_calendar_has_none(capsys):
    rng = np.random.default_rng(0)
    beats = rng.normal(40, 3, 150).cumsum()
    phase = np.interp(np.arange(beats[-1]), beats, np.arange(150))
    pulse = np.exp(6 * np.cos(TURN * phase) - 6) + rng.normal(0, 0.05, len(phase))
    assert TemporalCoordinates().fit(pulse).period_errors_[0] == pytest.approx(
        3 / 150**0.5, rel=0.8
    )
    daily = np.cos(TURN * np.arange(500) / 24) + rng.normal(0, 0.3, 500)
    toral.fit(pd.Series(daily, pd.date_range("2020", periods=500, freq="h")), json=True)
    facts = json.loads(capsys.readouterr().out)
    assert facts["period_errors"] == [facts["evidence"][0]["period_error"]] == [0]
