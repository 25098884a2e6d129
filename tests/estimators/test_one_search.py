"""Each circle is found once, at its own period, wherever the search came upon it."""

import numpy as np
import pytest
from facts import says
from known_angles import worst_mean_error
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d

import toral
from toral import TemporalCoordinates, ToroidalCoordinates
from toral.errors import NoCircleWarning

TURN = 2 * np.pi


@pytest.mark.parametrize("seed", range(3))
def test_a_rhythm_in_lagged_channels_is_no_ring_as_well(seed):
    rng, angle = np.random.default_rng(seed), TURN * np.arange(1500)[:, None] / 31
    model = TemporalCoordinates().fit(rng.normal(np.cos(angle + rng.uniform(0, 1, 6)), 1.2))
    assert model.periods_ == pytest.approx([31], rel=0.01)


@pytest.mark.parametrize("period", [900, 1100])
def test_a_rhythm_that_both_the_stretches_and_the_overview_show(period, monkeypatch):
    monkeypatch.setattr("toral.search.excerpt._MAX_ROWS", 2**15)
    level = np.random.default_rng(1).normal(np.cos(TURN * np.arange(36_000) / period), 0.4)
    assert TemporalCoordinates().fit(level).periods_ == pytest.approx([period], rel=0.01)


def test_a_ring_whose_cells_change_is_one_ring():
    rng = np.random.default_rng(8)
    heading = rng.normal(0, 0.15, (6000, 1)).cumsum(axis=0)
    counts = rng.poisson(np.exp(3 * np.cos(heading - rng.uniform(0, TURN, 36)) - 3) + 0.02)
    counts[2000:, :8] = counts[:2000, 8:16] = 0
    assert worst_mean_error(TemporalCoordinates().fit_transform(counts), heading) < 15


def test_a_waveform_with_no_fundamental():
    rng = np.random.default_rng(5)
    angle = TURN * np.arange(4000) / 60 + gaussian_filter1d(rng.normal(0, 0.15, 4000), 50).cumsum()
    level = rng.normal(np.cos(2 * angle + 2) + np.cos(3 * angle), 0.1)
    assert worst_mean_error(TemporalCoordinates().fit_transform(level), angle[:, None]) < 6


def test_two_rhythms_that_mix_are_not_their_near_common_multiple():
    rng, angles = np.random.default_rng(0), TURN * np.arange(4000)[:, None] / [20, 33.45]
    drive = sum(np.cos(angles[:, [j]] + rng.uniform(0, TURN, 4)) / (1 + j / 2) for j in (0, 1))
    model = TemporalCoordinates().fit(rng.normal(drive + 0.5 * drive**2, 0.05))
    assert model.periods_ == pytest.approx([20, 33.45], rel=0.002)


def test_a_rhythm_in_a_few_of_many_channels():
    rng, angle = np.random.default_rng(11), TURN * np.arange(144)[:, None] / 12
    rows = rng.normal(size=(144, 24))
    rows[:, :2] += 2 * np.cos(angle + np.arange(2))
    assert worst_mean_error(TemporalCoordinates().fit_transform(rows), angle) < 10


@pytest.mark.parametrize("stray", [0, 9e5])
def test_a_stray_time_leaves_the_period_alone(stray):
    rng = np.random.default_rng(2)
    times = 59_000 + rng.uniform(0, 900, 90)
    level = rng.normal(np.cos(TURN * times / 0.4321), 0.15)
    times[40] = stray
    assert TemporalCoordinates().fit(level, times=times).periods_ == pytest.approx([0.4321], 1e-4)


@pytest.mark.filterwarnings("ignore::toral.NoCircleWarning")
def test_a_miss_says_which_periods_were_searched():
    noise = np.random.default_rng(3).normal(size=460)
    assert says(TemporalCoordinates(rate=10).fit(noise).summary(), "0.2000", "20.00")
    limited = TemporalCoordinates(period_range=(5, 50)).fit(noise)
    assert says(limited.summary(), "5.000 rows", "50.00 rows")


@pytest.mark.parametrize("estimator", [ToroidalCoordinates, TemporalCoordinates])
def test_too_many_angles_are_refused(estimator):
    with pytest.raises(ValueError, match="at most 32"):
        estimator(33).fit(toral.datasets.circle(100)[0])


@pytest.mark.parametrize(("delay", "direction"), [(1, 1), (5, 1), (4, -1)])
def test_sliding_windows_in_time_give_what_their_series_does(delay, direction):
    rng = np.random.default_rng(delay)
    noise = gaussian_filter1d(rng.normal(size=700), 4)
    rhythm = noise + 0.4 * np.cos(np.arange(700) * 2 * np.pi / 31)
    of_noise, of_rhythm = (
        sliding_window_view(series, 20 * delay)[:, :: direction * delay]
        for series in (noise, rhythm)
    )
    with pytest.warns(NoCircleWarning):
        TemporalCoordinates().fit(of_noise)
    model = TemporalCoordinates().fit(of_rhythm)
    assert model.periods_ == pytest.approx([31], rel=0.02)
    assert model.inverse_transform([[0.0]]).shape == (1, 20)


@pytest.mark.parametrize("seed", range(3))
def test_a_spike_of_one_row_is_not_taken_at_a_multiple_of_its_period(seed):
    X = np.random.default_rng(seed).normal(0, 0.3, 1500) + 4 * (np.arange(1500) % 14 == 3)
    X += np.arange(1500) % 7 > 4
    assert TemporalCoordinates().fit(X).periods_ == pytest.approx([14], rel=1e-3)
