"""The paper's simulated head-direction cells."""

import numpy as np

from toral.datasets.sampling import Sample, Seed, with_noise
from toral.estimators.parameters import check_count, check_range
from toral.geometry.circle import to_radians, wrap

_AXES, _SENSORS = 3, 6


def bat_head_direction(
    n_walks: int = 50,
    n_steps: int = 50,
    *,
    step: float = 0.1,
    noise: float = 0.0,
    random_state: Seed = 0,
) -> Sample:
    """The firing rates of 18 neurons, six tuned to each of a head's three angles.

    The angles take random walks from random starts. A neuron whose preferred direction lies d
    turns away fires at the rate max(0, 1 - 3d), as in the appendix of Scoccola et al. (2023).

    Parameters
    ----------
    n_walks, n_steps : int, default=50
        The number of walks, and the rows in each.
    step : float, default=0.1
        How far each angle moves, to one side or the other, from row to row. In turns.
    noise : float, default=0.0
        The standard deviation of the Gaussian noise on each rate.
    random_state : int, numpy.random.Generator or None, default=0

    Returns
    -------
    X : ndarray of shape (n_walks * n_steps, 18)
    angles : ndarray of shape (n_walks * n_steps, 3)
        Elevation, azimuth and roll.
    """
    rng = np.random.default_rng(random_state)
    shape = check_count("n_walks", n_walks, 1), check_count("n_steps", n_steps, 1), _AXES
    moves = check_range("step", step, 0, 0.5) * rng.choice([-1, 1], shape)
    turns = (rng.random((n_walks, 1, _AXES)) + moves.cumsum(axis=1)).reshape(-1, _AXES)
    distances = np.abs(wrap(turns[..., None] - np.arange(_SENSORS) / _SENSORS))
    rates = np.maximum(0, 1 - 3 * distances).reshape(len(turns), -1)
    return with_noise(rates, noise, rng), to_radians(turns)
