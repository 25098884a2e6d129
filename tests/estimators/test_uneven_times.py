"""Series at uneven times, with errors, gaps and a range of periods."""

import warnings

import numpy as np
import pandas as pd
import pytest
from facts import facts, says
from scipy.ndimage import gaussian_filter1d

import toral
from toral import NoCircleWarning, TemporalCoordinates, datasets

TURN = 2 * np.pi
pytestmark = pytest.mark.filterwarnings("error")


def error(found, true):
    return datasets.error_in_degrees(found, true.reshape(len(true), -1)).max()


def nights(rng, count=80, spread=0.12):
    days = np.flatnonzero(np.arange(1500) % 365 < 170)
    return 55000 + rng.choice(days, count) + rng.uniform(-spread, spread, count)


def pulsation(angle):
    return np.sin(angle) + 0.4 * np.sin(2 * angle) + 0.2 * np.sin(3 * angle)


@pytest.fixture(scope="module")
def star():
    rng = np.random.default_rng(0)
    times = nights(rng)
    X = pulsation(TURN * times / 0.5731) + rng.normal(0, 0.15, len(times))
    return times, X, TemporalCoordinates().fit(X, times=times)


def test_under_one_row_a_turn_gives_the_period_and_its_error(star):
    times, X, model = star
    assert model.periods_ == pytest.approx([0.5731], abs=5e-6)
    assert error(model.transform(X, times=times), TURN * times / 0.5731) < 2
    assert "once in 0.5731" in model.summary()
    assert " ± 0.00000" in model.summary()
    assert model.evidence_.loc[0, ["found_by", "test"]].tolist() == ["periodogram", "steady period"]
    around = np.linspace(0, TURN, 360)[:, None]
    assert model.inverse_transform(around).argmax() in (0, 359)


def test_an_ephemeris_places_any_time_and_doubts_far_ones(star, tmp_path):
    times, X, model = star
    toral.save(model, tmp_path / "star.toral")
    loaded, angles = toral.load(tmp_path / "star.toral"), model.transform(X, times=times)
    np.testing.assert_array_equal(loaded.transform(X[:1], times=times[:1]), angles[:1])
    np.testing.assert_allclose(loaded.live().update(X, times=times), angles)
    doubts = model.uncertainty([np.nan] * 3, times=times.mean() + np.array([0, 1e4, 1e8]))[:, 0]
    assert doubts[0] < 0.05 < doubts[1] < 1 < doubts[2]
    with pytest.raises(ValueError, match="needs times="):
        model.transform(X)
    with pytest.raises(ValueError, match=facts("numbers", "dates")):
        model.transform(X, times=pd.to_datetime(times, unit="D"))


def test_rows_from_another_origin_of_time_set_their_own_phase(star):
    times, X, model = star
    with pytest.warns(match=facts("fitted phase")):
        shifted = model.transform(X, times=times + 0.2)
    gaps = np.angle(np.exp(1j * (shifted - model.transform(X, times=times))), deg=True)
    assert np.abs(gaps).max() < 2


def test_turns_are_those_that_hold_a_row(star):
    times, X, model = star
    cycles = model.cycles(X, times=times)
    since = times[:, None] - cycles.start.to_numpy()
    holds = (since >= 0) & (since < cycles.duration.to_numpy())
    assert (holds.sum(axis=1) == 1).all()
    assert holds.any(axis=0).all()
    assert cycles.amplitude.mean() == pytest.approx(
        np.ptp(pulsation(np.linspace(0, 7, 999))) / 2, 0.1
    )


def test_alignment_gives_an_ephemeris_a_known_zero(star):
    times, X, _ = star
    true = -TURN * times / 0.5731 % TURN
    model = TemporalCoordinates().fit(X, times=times).align(X, true, times=times)
    assert np.cos(model.transform(X, times=times)[:, 0] - true).min() > 0.99
    assert (model.cycles(X, times=times).duration > 0.57).all()


def test_dates_an_index_and_a_column_are_all_times(star):
    times, X, _ = star
    dates = pd.to_datetime(times - 40587, unit="D")
    frame = pd.DataFrame({"night": times, "mag": X, "mag_err": 0.15})
    fits = {
        86400: TemporalCoordinates().fit(pd.Series(X, dates)),
        1: TemporalCoordinates().fit(frame, times="night"),
    }
    for unit, model in fits.items():
        assert model.periods_ / unit == pytest.approx([0.5731], abs=5e-6)
    assert fits[1].feature_names_in_.tolist() == ["mag"]
    assert fits[1].transform(frame, times="night").shape == (80, 1)
    starts = fits[86400].cycles(pd.Series(X, dates)).start
    assert (starts.max() - starts.min()).days == pytest.approx(np.ptp(times), abs=2)


def test_two_modes_in_bands_that_share_no_row():
    rng = np.random.default_rng(1)
    times, band = nights(rng, 200), rng.integers(3, size=200)
    angles = TURN * times[:, None] / [3.217, 2.283]
    X = np.full((200, 3), np.nan)
    X[range(200), band] = (np.cos(angles) @ [1, 0.5] + rng.normal(0, 0.2, 200)) * (1 + band) + band
    model = TemporalCoordinates().fit(X, times=times)
    assert model.periods_ == pytest.approx([3.217, 2.283], abs=5e-4)
    assert error(model.transform(X, times=times), angles) < 5


def test_unequal_eclipses_give_the_whole_orbit():
    rng = np.random.default_rng(2)
    angle = TURN * (times := nights(rng, 300)) / 1.8432
    X = np.exp(9 * np.cos(angle) - 9) + 0.88 * np.exp(-9 * np.cos(angle) - 9)
    model = TemporalCoordinates().fit(X + rng.normal(0, 0.04, 300), times=times)
    assert model.periods_ == pytest.approx([1.8432], abs=1e-4)


def test_an_alias_is_named_and_widens_the_doubt():
    rng = np.random.default_rng(3)
    times = nights(rng, spread=0.002)
    X = np.cos(TURN * times / 1.43) + rng.normal(0, 0.3, 80)
    model = TemporalCoordinates(period_range=(1.1, 10)).fit(X, times=times)
    named = model.evidence_.query("verdict in ['accepted', 'alias']").period
    assert sorted(named) == pytest.approx([1.43, 1 / (1 - 1 / 1.43)], abs=2e-3)
    assert says(model.summary(), "alias")
    assert model.uncertainty(X, times=times).min() > 0.3


@pytest.mark.parametrize("kind", ["white", "walk", "year", "day"])
def test_noise_and_the_samplings_own_periods_are_no_rhythm(kind):
    rng = np.random.default_rng(4)
    times, white = np.sort(nights(rng, 150)), rng.normal(0, 0.2, 150)
    walk = np.cumsum(rng.normal(size=150) * np.sqrt(np.diff(times, prepend=times[0])))
    X = {"white": 0, "walk": walk, "year": np.sin(TURN * times / 365), "day": np.sin(TURN * times)}
    with pytest.warns(NoCircleWarning):
        assert TemporalCoordinates().fit(X[kind] + white, times=times).n_components_ == 0


def test_errors_discount_the_noisy_rows():
    rng = np.random.default_rng(5)
    times, errors = nights(rng, 120), rng.choice([0.2, 4], 120)
    X = np.cos(TURN * times / 2.71) + rng.normal(0, errors)
    assert TemporalCoordinates().fit(X, times=times, errors=errors).periods_ == pytest.approx(
        [2.71], 1e-3
    )
    angle, errors = (
        TURN * np.cumsum(1 + 0.2 * np.sin(np.arange(3000) / 150)) / 40,
        rng.choice([0.2, 4], 3000),
    )
    X = np.cos(angle) + rng.normal(0, errors)
    assert error(TemporalCoordinates().fit_transform(X, errors=errors), angle) < 5


def test_subjects_with_a_few_visits_share_a_season():
    rng = np.random.default_rng(6)
    who, days = np.arange(60).repeat(4), rng.integers(0, 2000, 240)
    X = np.cos(TURN * days / 365.25) + rng.normal(0, 5, 60)[who] + rng.normal(0, 0.3, 240)
    model = TemporalCoordinates().fit(X, times=days, groups=who)
    assert model.periods_ == pytest.approx([365.25], abs=5)


def test_a_jittered_sensor_follows_its_pace_whole_and_live():
    rng = np.random.default_rng(7)
    times = rng.exponential(0.02, 3000).cumsum()
    angle = TURN * (1.3 * times + 1.5 * np.sin(times / 5))
    X, order = np.cos(angle) + rng.normal(0, 0.15, 3000), rng.permutation(3000)
    model = TemporalCoordinates().fit(X[order], times=times[order])
    assert error(model.transform(X[order], times=times[order]), angle[order]) < 3
    assert len(model.cycles(X, times=times)) == pytest.approx(np.ptp(angle) / TURN, abs=2)
    whole, tracker = model.live().update(X, times=times), model.live()
    assert error(whole[300:], angle[300:]) < 12
    singly = [tracker.update(x, times=t) for x, t in zip(X[:50], times[:50], strict=True)]
    np.testing.assert_allclose(np.vstack(singly), whole[:50])


def test_a_heading_wanders_at_uneven_times():
    rng = np.random.default_rng(8)
    steps = rng.exponential(1, 3000)
    angle = np.cumsum(rng.normal(0, 0.15 * np.sqrt(steps)))
    X = np.exp(2 * np.cos(angle[:, None] - TURN * np.arange(12) / 12)) + rng.normal(size=(3000, 12))
    model = TemporalCoordinates().fit(X, times=steps.cumsum())
    assert np.isnan(model.periods_).tolist() == [True]
    assert error(model.transform(X, times=steps.cumsum()), angle) < 6


@pytest.mark.parametrize(("period", "hours"), [(7.3, 8), (17.9, 10), (31, 14)])
def test_regular_gaps_neither_make_a_rhythm_nor_double_one(period, hours):
    rows = np.arange(24 * 60)
    seen, angle = rows % 24 < hours, TURN * rows / period
    X = np.cos(angle) + rows / 500 + np.random.default_rng(9).normal(0, 0.3, len(rows))
    model = TemporalCoordinates().fit(np.where(seen, X, np.nan))
    assert model.periods_ == pytest.approx([period], 0.01)
    assert error(model.transform(np.where(seen, X, np.nan))[seen], angle[seen]) < 5


@pytest.mark.parametrize("uneven", [False, True])
def test_a_range_or_a_pin_chooses_among_the_periods(uneven):
    rng = np.random.default_rng(10)
    times = rng.uniform(0, 2000, 150) if uneven else np.arange(2000)
    X = np.cos(TURN * times[:, None] / [11.3, 47]) @ [1, 0.5] + rng.normal(0, 0.2, len(times))
    for given, period in (
        ({"period_range": (20, None)}, 47), ({"period_range": (None, 20)}, 11.3),
        ({"period": 49}, 47),
    ):  # fmt: skip
        found = TemporalCoordinates(**given).fit(X, times=times).periods_
        assert found == pytest.approx([period], 0.01)


@pytest.mark.parametrize("seed", range(12))
def test_any_small_table_gives_the_angles_asked_for(seed):
    rng = np.random.default_rng(seed)
    n, width = rng.integers(4, 60), rng.integers(1, 4)
    times = rng.choice([1e-6, 1, 1e9]) * rng.integers(0, rng.choice([5, 1000]), n) * 1.0
    X = rng.choice([1e-30, 1, 1e30]) * rng.integers(rng.choice([1, 2, 99]), size=(n, width))
    X[1:][rng.random((n - 1, width)) < rng.choice([0, 0.6])] = np.nan
    given = {"times": times, "errors": rng.random(n), "groups": rng.integers(seed % 3 + 1, size=n)}
    warnings.simplefilter("ignore", toral.ToralWarning)
    model = TemporalCoordinates(1 + seed % 2).fit(X, **given)
    for result in (model.transform(X, **given), model.uncertainty(X, **given)):
        assert result.shape == (n, 1 + seed % 2)
        assert np.isfinite(result).all()
    assert "start" in model.cycles(X, **given)
    assert model.summary()


@pytest.mark.parametrize(
    ("parameters", "given", "message"),
    [
        ({}, {"times": np.arange(19)}, "Give one time for each"),
        ({}, {"times": [np.nan, *range(19)]}, "in row 1"),
        ({}, {"times": ["soon"] * 20}, "no time"),
        ({}, {"times": "when"}, "no column 'when'"),
        ({"rate": 5}, {"times": np.arange(20)}, "not both"),
        ({}, {"errors": np.ones(7)}, facts("20 × 1")),
        ({}, {"errors": -np.ones(20)}, facts("row 1", "feature 1", "-1")),
        ({"period_range": (5, 2)}, {}, facts("shortest", "longest")),
        ({"period_range": (1e-9, 2)}, {"times": np.arange(20) ** 1.5}, "narrower period_range"),
    ],
)
def test_bad_times_and_errors_are_named(parameters, given, message):
    with pytest.raises(ValueError, match=message):
        TemporalCoordinates(**parameters).fit(np.sin(np.arange(20)), **given)


@pytest.mark.parametrize("seed", range(4))
def test_what_is_left_of_smooth_noise_without_its_trend_is_no_rhythm(seed):
    rng = np.random.default_rng(seed)
    X = gaussian_filter1d(rng.normal(size=2000), 40)
    rows = np.flatnonzero(rng.random(len(X)) < 0.4)
    with pytest.warns(NoCircleWarning):
        assert TemporalCoordinates().fit(X[rows], times=rows).n_components_ == 0
