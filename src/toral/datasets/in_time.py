"""The raw recordings that `toral demo` fits."""

import numpy as np

from toral.datasets.sampling import TURN, Sample, Seed

SPIKE_RATE, PULSE_RATE = 25, 50  # rows a second


def head_direction_spikes(*, random_state: Seed = 0) -> Sample:
    """Five minutes of counts from 30 cells, each tuned to a heading that takes a random walk."""
    rng, cells = np.random.default_rng(random_state), 30
    heading = rng.normal(0, 0.15, (300 * SPIKE_RATE, 1)).cumsum(axis=0)
    tuned = np.exp(3 * (np.cos(heading - rng.uniform(0, TURN, cells)) - 1))
    return rng.poisson((0.5 + rng.uniform(5, 30, cells) * tuned) / SPIKE_RATE), heading % TURN


def pulse_and_breath(*, random_state: Seed = 0) -> Sample:
    """Two minutes of one noisy channel: a quickening pulse, which rides on the breath."""
    rng, time = np.random.default_rng(random_state), np.arange(120 * PULSE_RATE) / PULSE_RATE
    hertz = np.c_[1.1 + time / 800 + 0.03 * np.sin(time / 3), 0.26 + 0.01 * np.sin(time / 11)]
    pulse, breath = (angles := TURN * (rng.random(2) + hertz.cumsum(axis=0) / PULSE_RATE)).T
    beat = np.exp(6 * (np.cos(pulse) - 1)) + 0.4 * np.exp(4 * (np.cos(pulse - 2) - 1))
    signal = beat + 0.25 * np.cos(breath) + rng.normal(0, 0.08, len(time))
    return signal[:, None], angles % TURN
