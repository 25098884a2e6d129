"""What one kind of model allows for, all do."""

import numpy as np
import pytest
from known_angles import degrees_apart, worst_mean_error

import toral
from toral import TemporalCoordinates, ToroidalCoordinates


def tuned(angles, rng, width=24, noise=0.15):
    peaks = np.arange(width) * 2 * np.pi / width
    return rng.normal(np.exp(2.5 * (np.cos(angles[:, None] - peaks) - 1)), noise)


def drifting(n, period, rng):
    return 2 * np.pi * np.arange(n) / period + rng.normal(0, 0.3 / period**0.5, n).cumsum()


def coverage(angles, sd, truth):
    return np.mean(degrees_apart(angles[:, 0], truth) < np.degrees(1.645 * sd[:, 0]))


@pytest.mark.parametrize("estimator", [ToroidalCoordinates, TemporalCoordinates])
def test_a_decoder_is_sure_only_on_the_arc_that_it_has_seen(estimator):
    rng, sweep = np.random.default_rng(0), np.sin(np.arange(400) / 15)
    on_arc, beyond = 1 + 0.9 * sweep, 4.2 + 1.5 * sweep
    model = estimator().fit(tuned(on_arc, rng), known=on_arc)
    for truth in (on_arc, beyond):
        rows = tuned(truth, rng)
        assert coverage(model.transform(rows), sd := model.uncertainty(rows), truth) > 0.75
        assert (np.median(sd) < 0.2) == (truth is on_arc)


@pytest.mark.parametrize("kind", ["points", "ring", "decoder", "rhythm"])
def test_rows_that_hold_no_circle_are_uncertain_in_transform_and_live(kind):
    rng = np.random.default_rng(1)
    truth = drifting(1500, 30, rng) if kind == "rhythm" else rng.normal(0, 0.25, 1500).cumsum()
    rows = tuned(truth, rng)
    model = ToroidalCoordinates() if kind == "points" else TemporalCoordinates()
    model.fit(rows, known=truth if kind == "decoder" else None)
    shuffled = rng.permuted(rows, axis=0)
    assert np.median(model.uncertainty(rows)) < 0.15
    assert np.median(model.uncertainty(shuffled)) > 0.5
    if kind != "points":
        (tracker := model.live()).update(np.r_[rows, shuffled])
        assert np.median(tracker.uncertainty[:1500]) < 0.2
        assert np.median(tracker.uncertainty[2000:]) > 0.5


def test_another_gain_leaves_the_intervals_true():
    rng = np.random.default_rng(2)
    rows = tuned(truth := rng.normal(0, 0.25, 3000).cumsum(), rng)
    model = TemporalCoordinates().fit(rows[:1500]).align(rows[:1500], truth[:1500])
    faint = rows[1500:] / 4
    assert coverage(model.transform(faint), model.uncertainty(faint), truth[1500:]) > 0.75


@pytest.mark.parametrize("width", [12, 300])
def test_the_units_of_the_channels_do_not_matter(width):
    rng = np.random.default_rng(3)
    truth = drifting(1200, 25, rng)
    rows = rng.normal(np.cos(truth[:, None] + np.arange(width)) * (np.arange(width) % 3 == 0), 0.7)
    model = TemporalCoordinates(n_components=1)
    plain = model.fit_transform(rows)
    scaled = model.fit_transform(rows * np.resize([1e-12, 1e-5, 40], width))
    assert worst_mean_error(plain, truth[:, None]) < 10
    assert degrees_apart(scaled, plain).mean() < 0.5


@pytest.mark.parametrize("regular", [False, True])
def test_an_empty_row_is_as_an_absent_one(regular, tmp_path):
    rng, times = np.random.default_rng(4), np.arange(4800)
    truth = drifting(4800, 120, rng)
    seen = times % 8 == 5 if regular else rng.random(4800) < 1 / 8
    values = np.where(seen, rng.normal(np.cos(truth), 0.4), np.nan)
    absent = TemporalCoordinates().fit(values[seen], times=times[seen] / 10)
    toral.save(TemporalCoordinates(rate=10).fit(values), tmp_path / "m.toral")
    empty = toral.load(tmp_path / "m.toral")
    assert (empty.rate_, empty.periods_) == (10, pytest.approx(absent.periods_))
    angles = empty.transform(values)
    expected = absent.transform(values[seen], times=times[seen] / 10)
    assert degrees_apart(angles[seen], expected).mean() < 0.5
    assert worst_mean_error(angles, truth[:, None]) < 15
    assert empty.cycles(values).duration.mean() == pytest.approx(12, rel=0.05)
    live = empty.live().update(values)
    assert degrees_apart(live, angles)[1000:].mean() < 20
    tracker = empty.live()
    np.testing.assert_allclose([tracker.update(value)[0] for value in values[:300]], live[:300])
