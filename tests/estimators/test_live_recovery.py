"""After any bad value or time, each kind of model is soon where it would have been without it."""

import warnings

import numpy as np
import pytest
from facts import facts
from known_angles import degrees_apart

from toral import TemporalCoordinates

N_FITTED, N = 1200, 2400


def recording(kind):
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, N, N)) if kind == "uneven" else np.arange(float(N))
    if kind in ("ring", "counts"):
        tuning = np.cos(rng.normal(0, 0.2, (N, 1)).cumsum(axis=0) - np.arange(12) * np.pi / 6)
        return times, rng.normal(tuning, 0.3) if kind == "ring" else rng.poisson(np.exp(2 * tuning))
    angles = 2 * np.pi * times / 24 + rng.normal(0, 0.04, N).cumsum()
    values = rng.normal(np.cos(angles), 0.2)[:, None]
    return times, np.where(rng.random((N, 1)) < 0.6 * (kind == "sparse"), np.nan, values)


@pytest.fixture(scope="module", params=["rhythm", "uneven", "sparse", "ring", "counts"])
def case(request):
    times, rows = recording(request.param)
    model = TemporalCoordinates().fit(rows[:N_FITTED], times=times[:N_FITTED])
    times, rows = times[N_FITTED:], rows[N_FITTED:].astype(float)
    return model, times, rows, model.live().update(rows, times=times)


def assert_recovers(case, rows, times):
    model, expected, tracker = case[0], case[3], case[0].live()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        angles = tracker.update(rows, times=times)
    assert model.n_components_ == 1
    assert np.isfinite(angles).all()
    assert degrees_apart(angles, expected)[-300:].mean() < 8
    assert np.median(tracker.uncertainty[-300:]) < 0.5


@pytest.mark.parametrize(
    ("value", "where"),
    [(-9999, 0), (1e300, 1), (np.inf, slice(1, 4)), (-9999, slice(200)), (1e6, slice(300, 500))],
    ids=str,
)
def test_after_bad_values(case, value, where):
    rows = case[2].copy()
    rows[where] = value
    assert_recovers(case, rows, case[1])


@pytest.mark.parametrize(
    ("shift", "where"),
    [(np.nan, 0), (1e300, 0), (np.inf, 300), (-1e9, 300), (1e4, 300), (-50, slice(300, 320))],
    ids=str,
)
def test_after_bad_times(case, shift, where):
    times = case[1].copy()
    times[where] += shift
    assert_recovers(case, case[2], times)


def test_a_row_that_is_taken_as_a_gap_is_warned_of_once(case):
    tracker, rows = case[0].live(), case[2][:200].copy()
    rows[[50, 51, 52, 150, 151, 152]] = 1e7
    with pytest.warns(UserWarning, match=facts("gaps")) as caught:
        tracker.update(rows, times=case[1][:200])
    assert len(caught) == 1
