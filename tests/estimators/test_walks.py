"""Laps, bumps that wax and wane, and how sure a wandering angle or a point is."""

import numpy as np
import pytest
from facts import says
from scipy.signal import lfilter

import toral
from toral import TemporalCoordinates, ToroidalCoordinates
from toral.model.crossings import crossings_of
from toral.model.fourier import FourierSeries, fit_series, fourier_modes
from toral.model.parametrisation import parametrisation_variances
from toral.model.torus.tangential_noise import rewhitening
from toral.search.smoothing import winsorized_counts

TURN = 2 * np.pi


def errors(angles, true):
    """In degrees, for each row, after the best sign and origin."""
    gaps = max(
        (np.exp(1j * (s * angles[:, 0] - true)) for s in (1, -1)), key=lambda z: abs(z.sum())
    )
    return np.abs(np.angle(gaps / gaps.mean(), deg=True))


def bumps(angle, cells, sharpness):
    return np.exp(sharpness * (np.cos(angle[:, None] - TURN * np.arange(cells) / cells) - 1))


def laps(seed, direction):
    """An animal runs half a lap at a time, and rests for any time while its cells are quieter."""
    rng = np.random.default_rng(seed)
    times = np.r_[0, np.c_[30 * rng.lognormal(0, 0.2, 60), rng.exponential(20, 60)].cumsum()]
    true = direction * np.interp(np.arange(times[-1]), times, np.pi * (np.arange(1, 122) // 2))
    gain = np.where(np.gradient(true) == 0, 0.3, 1)[:, None]
    return rng.poisson(gain * (0.03 + 1.5 * bumps(true, 40, 10))), true


@pytest.mark.parametrize("direction", [1, -1])
def test_laps_turn_forwards_and_have_a_period(direction, tmp_path):
    X, true = laps(0, direction)
    model = TemporalCoordinates().fit(X)
    angles, cycles = model.transform(X), model.cycles(X)
    assert errors(angles, true).mean() < 6
    assert np.unwrap(angles[:, 0])[-1] - angles[0, 0] == pytest.approx(30 * TURN, abs=1)
    assert len(cycles) == pytest.approx(29, abs=1)
    assert model.periods_[0] == pytest.approx(cycles.duration.mean(), rel=0.01)
    assert says(model.summary(), "mean period")
    assert model.topology(X).name == "circle"

    new, true = laps(1, direction)
    toral.save(model, tmp_path / "laps.toral")
    assert np.array_equal(toral.load(tmp_path / "laps.toral").transform(new), model.transform(new))
    whole, tracker = model.live().update(new), model.live()
    pieces = np.vstack([tracker.update(rows) for rows in np.array_split(new, 37)])
    assert np.abs(np.exp(1j * whole) - np.exp(1j * pieces)).max() < 1e-3
    assert errors(whole, true).mean() < 10


def test_a_bump_that_waxes_and_wanes():
    rng = np.random.default_rng(2)
    true = np.cumsum(rng.normal(0, 0.15, 2500))
    height = np.abs(lfilter([0.3], [1, -0.95], rng.normal(size=(2500, 1)), axis=0))
    X = height * bumps(true, 20, 2) + rng.normal(0, 0.08, (2500, 20))
    model = TemporalCoordinates().fit(X)
    assert errors(model.transform(X), true).mean() < 10
    faint, stated = height[:, 0] < 0.15, model.uncertainty(X)[:, 0]
    assert np.median(stated[faint]) > 1.5 * np.median(stated[~faint])


@pytest.fixture(scope="module")
def heading():
    rng = np.random.default_rng(3)
    true = np.cumsum(rng.normal(0, 0.12, 8000))
    rates = 0.02 + bumps(true, 24, 4)
    return TemporalCoordinates().fit(rng.poisson(rates)), rates, true


def test_bursts_widen_the_interval_as_much_as_they_should(heading):
    fitted, rates, true = heading
    X = 4 * np.random.default_rng(4).poisson(rates / 4)
    for model in (fitted, TemporalCoordinates(1, noise="poisson").fit(X)):
        reach = 1.645 * np.degrees(model.uncertainty(X)[:, 0])
        assert 0.8 < np.mean(errors(model.transform(X), true) <= reach) < 0.99


@pytest.mark.parametrize("kind", ["untuned", "remapped"])
def test_cells_that_the_model_does_not_fit_are_doubtful(heading, kind):
    model, rates, _ = heading
    rng = np.random.default_rng(5)
    other = rng.permutation(rates, axis=1) if kind == "remapped" else 0 * rates + rates.mean()
    usual, stated = (np.median(model.uncertainty(rng.poisson(r))) for r in (rates, other))
    assert np.degrees(usual) < 10
    assert np.degrees(stated) > 30


def test_the_interval_on_a_doughnut_allows_for_the_pace():
    rng = np.random.default_rng(6)
    a, b = rng.uniform(0, TURN, (2, 4000))
    X = np.c_[np.cos(a) * (1 + 0.4 * np.cos(b)), np.sin(a) * (1 + 0.4 * np.cos(b)), 0.4 * np.sin(b)]
    model = ToroidalCoordinates(2).fit(X := X + rng.normal(0, 0.03, X.shape))
    angles, reach = model.transform(X), 1.645 * np.degrees(model.uncertainty(X))
    for j in range(2):
        assert max(np.mean(errors(angles[:, [j]], t) <= reach[:, j]) for t in (a, b)) > 0.75


def test_the_doubt_about_the_pace_is_the_distance_to_the_nearer_natural_one():
    even, bend = np.arange(2000)[:, None] / 2000, 0.1
    crowded, modes = even + np.sin(TURN * even) / TURN, fourier_modes(1, 8)
    ellipse = FourierSeries(modes[:1], np.array([[5.0, 5], [1, 0], [0, 0.2]]))
    assert parametrisation_variances(ellipse, crowded) == pytest.approx([0], abs=1e-12)
    true = TURN * even + bend * np.sin(3 * TURN * even)
    bent = fit_series(np.c_[np.cos(true), np.sin(true)], even, modes)
    assert parametrisation_variances(bent, crowded) == pytest.approx([bend**2 / 2], rel=0.03)
    assert parametrisation_variances(bent, even) == pytest.approx([0], abs=1e-12)


def test_crossings_by_hand():
    turns = np.array([0.05, 0.2, 0.1, 0.4, 0.45, 0.7, 0.4, 0.05, 0.7, 0.05])
    found = crossings_of(turns, np.r_[np.zeros(8, int), 1, 1])
    assert found.directions.tolist() == [1, 1, -1, -1, 1]
    assert found.durations.tolist() == [3, 2, 1, 1, 1]
    assert found.passes.tolist() == [2, 2, 1]
    assert not found.go_one_way


def test_counts_lose_their_bursts_but_a_filled_cloud_keeps_its_middle():
    rng = np.random.default_rng(0)
    place = rng.uniform(-1, 1, (2000, 2))
    rates = np.square(3 + place @ rng.uniform(-1, 1, (2, 30)))
    rates[:5] *= 50
    lengths = np.linalg.norm(winsorized_counts(rates), axis=1)
    assert lengths.max() <= 1
    assert np.median(lengths[np.abs(place).max(axis=1) < 0.1]) < 0.2


def test_the_noise_along_a_thin_ellipse_is_read_from_its_tips():
    rng = np.random.default_rng(0)
    curve = FourierSeries(fourier_modes(1, 1), np.array([[0, 0], [400.0, 0], [0, 100]]))
    covariances = []
    for turns in rng.random((10, 400, 1)):
        whitening = rewhitening(curve, curve(turns) + rng.normal(0, [1.6, 1], (400, 2)), turns)
        covariances.append(np.linalg.inv(whitening @ whitening.T))
    np.testing.assert_allclose(np.mean(covariances, axis=0), [[1.6**2, 0], [0, 1]], 0.2, 0.1)
