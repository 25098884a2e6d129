import numpy as np

from toral.geometry.circle import to_radians, wrap


def test_radians_never_reach_a_whole_turn():
    radians = to_radians([-1e-20, 1.0, np.nextafter(1, 0), -0.0, -1e-16])
    assert ((radians >= 0) & (radians < 2 * np.pi) & ~np.signbit(radians)).all()


def test_known_values():
    np.testing.assert_allclose(to_radians([-0.25, 7.5, np.nan]), [1.5 * np.pi, np.pi, np.nan])
    assert to_radians(0.5) == np.pi
    assert wrap([0.75, -0.75, 3.25]).tolist() == [-0.25, 0.25, 0.25]
