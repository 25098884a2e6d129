import numpy as np
import pytest
from scipy.signal import lfilter

from toral.model.windows import Stretch
from toral.search.dependence import rows_depend
from toral.search.peaks import bands_of


def stretches(series):
    return [Stretch(series[:, None] / series.std(), np.ones(len(series)))]


@pytest.mark.parametrize("memory", [0, 0.9, 1])
def test_noise_without_a_peak_keeps_the_level(memory):
    rng = np.random.default_rng(0)
    noises = lfilter([1], [1, -memory], rng.normal(size=(150, 1000)))
    least = [bands_of(stretches(noise), 1).p_values.min(initial=1) for noise in noises]
    assert np.mean(np.less_equal(least, 0.2)) <= 0.2


def test_a_faint_line_is_found_where_it_is():
    series = np.cos(2 * np.pi * np.arange(4000) / 25) + np.random.default_rng(1).normal(0, 5, 4000)
    peak = bands_of(stretches(series), 1).peaks(stretches(series), 0.01)[0]
    assert peak.period == pytest.approx(25)
    assert peak.excess == pytest.approx(0.5 / 25.5, rel=0.5)


def test_whether_rows_depend_on_their_order():
    noise = np.random.default_rng(2).normal(size=(500, 3))
    assert rows_depend(noise.cumsum(axis=0))
    assert not rows_depend(noise)
