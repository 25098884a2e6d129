import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from toral import datasets

TURN = 2 * np.pi
SMALL = {
    "circle": ({"n_samples": 50}, (50, 2), 1),
    "torus": ({"n_samples": 50, "n_components": 3, "n_features": 9}, (50, 9), 3),
    "doughnut": ({"n_samples": 50}, (50, 3), 2),
    "torus_knot": ({"n_samples": 50}, (50, 3), 1),
    "genus_two": ({"n_samples": 50}, (50, 3), 4),
    "bat_head_direction": ({"n_walks": 5, "n_steps": 10}, (50, 18), 3),
    "figurines": ({"n_frames": 50, "height": 8}, (50, 8, 16, 3), 2),
    "kuramoto_sivashinsky": ({"n_frames": 50}, (50, 64), 2),
}


@pytest.mark.parametrize("name", SMALL)
def test_shapes_and_seeds(name):
    options, shape, k = SMALL[name]
    (X, angles), again, other = (
        getattr(datasets, name)(**options, random_state=seed) for seed in (3, 3, 4)
    )
    assert X.shape == shape
    assert angles.shape == (50, k)
    assert ((angles >= 0) & (angles < TURN)).all()
    assert_array_equal(X, again[0])
    assert_array_equal(angles, again[1])
    assert not np.array_equal(X, other[0])


def test_the_rotated_torus_keeps_its_distances_and_has_the_noise_asked_for():
    X, angles = datasets.torus(300, n_features=20, noise=0)
    assert_allclose(X @ X.T, np.cos(angles[:, None] - angles).sum(axis=2), atol=1e-12)
    noisy, _ = datasets.torus(300, n_features=20, noise=0.3)
    assert np.std(noisy - X) == pytest.approx(0.3, rel=0.05)


def test_the_doughnut_is_even_by_area():
    X, angles = datasets.doughnut(20_000, noise=0)
    assert_allclose(np.arctan2(X[:, 1], X[:, 0]) % TURN, angles[:, 0])
    assert_allclose(np.arctan2(X[:, 2], np.hypot(*X.T[:2]) - 5) % TURN, angles[:, 1])
    assert stats.kstest(angles[:, 1], lambda t: (5 * t + 2 * np.sin(t)) / (5 * TURN)).pvalue > 0.01


def test_the_knot_winds_p_and_q_times():
    X, along = datasets.torus_knot(500, p=3, q=5, noise=0)
    x, y, z = X[np.argsort(along[:, 0])].T
    loops = np.unwrap([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y) - 5)])
    assert_allclose((loops[:, -1] - loops[:, 0]) / TURN, [3, 5], atol=0.1)


def test_genus_two_is_the_boundary_of_two_solid_doughnuts():
    x, y, z = datasets.genus_two(3000)[0].T
    to_cores = [np.hypot(np.hypot(x - centre, y) - 5, z) for centre in (-6, 6)]
    assert_allclose(np.min(to_cores, axis=0), 2)
    assert np.mean(x < 0) == pytest.approx(0.5, abs=0.04)


def test_bat_rates_follow_the_appendix():
    X, angles = datasets.bat_head_direction(4, 20)
    for axis, sensor in np.ndindex(3, 6):
        distance = np.arccos(np.cos(angles[:, axis] - TURN * sensor / 6)) / TURN
        assert_allclose(X[:, 6 * axis + sensor], np.clip(1 - 3 * distance, 0, 1), atol=1e-7)
    assert_allclose(np.cos(np.diff(angles.reshape(4, 20, 3), axis=1)), np.cos(TURN / 10))


def test_each_figurine_turns_at_its_rate_and_fills_its_half():
    frames, angles = datasets.figurines(2000, height=12)
    turns = np.unwrap(angles, axis=0) / TURN
    assert_allclose(turns[-1] - turns[0], [-310, 450], atol=1)
    for half, pose in zip(np.split(frames, 2, axis=2), angles.T, strict=True):
        pictures = np.unique(half.reshape(2000, -1), axis=0, return_inverse=True)[1]
        assert len(set(zip(pictures, pose, strict=True))) == len(set(pose)) == len(set(pictures))


@pytest.fixture(scope="module")
def wave():
    return datasets.kuramoto_sivashinsky(1500, random_state=11)


def test_the_wave_solves_the_equation(wave):
    u = wave[0]

    def dx(order):
        return np.fft.irfft(np.fft.rfft(u) * (1j * np.arange(33)) ** order)

    stencil = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60e-3
    u_t = np.lib.stride_tricks.sliding_window_view(u, 7, axis=0) @ stencil
    rest = (4 * dx(4) + 53.3 * dx(2) + 53.3 * u * dx(1))[3:-3]
    assert np.std(u_t + rest) < 0.005 * np.std(u_t)


def test_the_two_phases_determine_the_wave(wave):
    u, (travel, oscillation) = wave[0], wave[1].T
    at_rest = np.fft.rfft(u) * np.exp(-1j * np.outer(travel, np.arange(33)))
    in_order = at_rest[np.argsort(oscillation)]
    assert np.abs(np.diff(in_order, axis=0)).max() < 0.05 * np.abs(at_rest).max()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("circle", {"n_samples": 0}, "n_samples is 0"),
        ("circle", {"noise": -1}, "noise is -1"),
        ("torus", {"n_features": 3}, "n_features is 3.*from 4"),
        ("torus_knot", {"p": 2, "q": 4}, "common factor"),
        ("genus_two", {"n_samples": 1e3}, "whole number"),
        ("figurines", {"height": 0}, "height is 0"),
        ("bat_head_direction", {"step": 36}, "step is 36"),
    ],
)
def test_bad_parameters(name, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(datasets, name)(**options)
