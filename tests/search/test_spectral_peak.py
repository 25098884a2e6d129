from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from toral.model.observations import Observations
from toral.model.runs import Runs
from toral.search.dependence import rows_depend
from toral.search.evidence.spectral_peak import periodogram


def segments(series):
    return Observations.of(series[:, None] / series.std())


@pytest.mark.parametrize("memory", [0, 0.9, 1])
def test_noise_without_a_peak_keeps_the_level(memory):
    rng = np.random.default_rng(0)
    noises = lfilter([1], [1, -memory], rng.normal(size=(150, 1000)))
    least = [periodogram(segments(noise)).p_values.min(initial=1) for noise in noises]
    assert np.mean(np.less_equal(least, 0.2)) <= 0.2


def test_a_faint_line_is_found_where_it_is():
    series = np.cos(2 * np.pi * np.arange(4000) / 25) + np.random.default_rng(1).normal(0, 5, 4000)
    peak = periodogram(segments(series)).peaks(0.01)[0]
    assert peak.period == pytest.approx(25)
    assert peak.excess == pytest.approx(0.5 / 25.5, rel=0.5)


@pytest.mark.parametrize("width", [4, 7, 30, 120])
@pytest.mark.parametrize("passes", [1, 2])
def test_the_side_lobes_of_a_moving_average_are_no_peaks(width, passes):
    noise = np.random.default_rng(width).normal(size=50_000)
    for _ in range(passes):
        noise = np.convolve(noise, np.ones(width), "valid")
    assert not periodogram(segments(noise)).peaks(0.01)


def test_trials_pool_their_power_whatever_their_phases_and_lengths():
    rng = np.random.default_rng(3)
    runs = Runs.of_lengths(rng.integers(50, 90, 40))
    waves = np.cos(runs.positions / 2 + runs.spread(rng.uniform(0, 7, 40)))
    trials = replace(segments(waves + rng.normal(0, 2, runs.n_rows)), runs=runs)
    assert not periodogram(trials.only(0)).peaks(0.01)
    assert periodogram(trials).peaks(1e-6)[0].period == pytest.approx(4 * np.pi, rel=0.08)


def test_a_narrow_range_of_periods_costs_less_of_alpha():
    series = np.cos(2 * np.pi * np.arange(2000) / 25) + np.random.default_rng(4).normal(0, 5, 2000)
    anywhere, near = (periodogram(segments(series), *limits) for limits in ((), (22, 28)))
    assert near.p_value(25) < anywhere.p_value(25) / 10


def test_whether_rows_depend_on_their_order():
    noise = np.random.default_rng(2).normal(size=(500, 3))
    assert rows_depend(noise.cumsum(axis=0))
    assert not rows_depend(noise)


def sum_and_difference(first, second):
    values = np.c_[first + second, first - second]
    return Observations.of(values / values.std())


@pytest.mark.parametrize("delay", [25, 40, 90])
def test_the_comb_of_a_channel_and_its_delayed_copy_has_no_peaks(delay):
    noise = lfilter([1], [1, -0.5], np.random.default_rng(delay).normal(size=20_000))
    mixtures = sum_and_difference(noise[delay:], noise[:-delay])
    assert periodogram(segments(mixtures.values[:, 1])).peaks(0.01)
    assert not periodogram(mixtures).peaks(0.01)


def test_a_broad_rhythm_keeps_its_peak_in_a_channel_and_its_delayed_copy():
    poles = [1, -2 * 0.95 * np.cos(2 * np.pi / 20), 0.95**2]
    rhythm = lfilter([1], poles, np.random.default_rng(0).normal(size=20_000))
    peak = periodogram(sum_and_difference(rhythm[5:], rhythm[:-5])).peaks(1e-6)[0]
    assert peak.period == pytest.approx(20, rel=0.1)
