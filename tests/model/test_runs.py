"""Operations on many runs at once, against the same operations on each run alone."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from toral.model.observations import Observations
from toral.model.rhythm.demodulation import windows_of
from toral.model.rhythm.track import Track, increasing
from toral.model.runs import Runs, stretches


def random_segments(seed):
    rng = np.random.default_rng(seed)
    runs = Runs.of_lengths(rng.integers(3, 40, 12))
    values = rng.normal(size=(runs.n_rows, 2)) + runs.spread(rng.normal(0, 50, (12, 2)))
    return Observations(values, 1.0 * (rng.random(runs.n_rows) < 0.8), runs), rng


def test_stretches_end_with_their_run():
    truths = np.array([1, 1, 0, 1, 1, 1, 0, 1], bool)
    assert stretches(truths).tolist() == [[0, 2], [3, 6], [7, 8]]
    assert stretches(truths, Runs.of_lengths([4, 4])).tolist() == [[0, 2], [3, 4], [4, 6], [7, 8]]


def test_a_skipped_row_ends_a_run():
    assert Runs.of_lengths([3, 5]).take(np.array([1, 2, 3, 4, 6])).lengths.tolist() == [2, 2, 1]


@pytest.mark.parametrize("seed", range(5))
def test_no_filter_reaches_into_another_segment(seed):
    segments, _ = random_segments(seed)
    alone = [segments.only(run) for run in range(len(segments.runs))]
    means = np.vstack([uniform_filter1d(s.values, 5, axis=0) for s in alone])
    np.testing.assert_allclose(segments.runs.moving_means(segments.values, 5), means)
    for step in (lambda s: s.coarser(3), lambda s: s.faster_than(9), lambda s: s.padded(10)):
        expected = np.vstack([step(s).values for s in alone])
        np.testing.assert_allclose(step(segments).values, expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_windows_and_passes_are_those_of_each_segment(seed):
    segments, rng = random_segments(seed)
    runs = segments.runs
    phase = increasing(runs.positions / 7 + rng.normal(0, 0.2, runs.n_rows), runs, 0.01)
    assert (np.diff(phase)[~runs.starts[1:]] > 0.009).all()
    windows, passes = windows_of(segments, phase, 2), Track.of(phase, runs).passes(0.3)
    for run, first in enumerate(runs.firsts):
        own, own_phase = segments.only(run), phase[runs.labels == run]
        expected, rows = windows_of(own, own_phase, 2), windows.runs.labels == run
        np.testing.assert_allclose(windows.harmonics[rows], expected.harmonics, atol=1e-6)
        np.testing.assert_allclose(windows.times[rows] - first, expected.times, atol=1e-9)
        marks = np.arange(np.ceil(own_phase[0] - 0.3), own_phase[-1] - 0.3) + 0.3
        times = np.interp(marks, own_phase, np.arange(own.n_rows))
        np.testing.assert_allclose(passes.times[passes.owners == run] - first, times)


def test_a_resampled_phase_goes_on_past_the_ends():
    rows, blocks = Runs.of_lengths([12, 8]), Runs.of_lengths([3, 2])
    coarse = Track.of(np.array([1.5, 5.5, 9.5, 103, 111]), blocks)
    expected = np.r_[np.arange(12), 100 + 2 * np.arange(8)]
    np.testing.assert_allclose(coarse.resampled(4, rows, 1).phase, expected)
