"""Points or a series."""

import numpy as np
import pandas as pd
import pytest
from known_angles import torus, worst_mean_error

import toral

ROWS = np.arange(1500)
ANGLES = 2 * np.pi * ROWS[:, None] / [23, 171]
RING_AND_WAVE = np.c_[np.cos(ANGLES), np.sin(ANGLES[:, 0])]
RING_AND_WAVE += np.random.default_rng(0).normal(0, 0.1, RING_AND_WAVE.shape)


def angles_of(result):
    return result.table.filter(like="angle_").to_numpy()


def table_of(values):
    return pd.DataFrame(values).add_prefix("x").assign(time=ROWS[: len(values)] / 10)


@pytest.mark.parametrize("source", [RING_AND_WAVE, table_of(RING_AND_WAVE)], ids=["bare", "timed"])
def test_rows_in_order_get_their_rhythms_as_well_as_their_ring(source):
    assert worst_mean_error(angles_of(toral.fit(source)), ANGLES) < 5


def test_times_are_used_even_if_noise_hides_that_rows_depend():
    rng = np.random.default_rng(1)
    result = toral.fit(table_of(rng.normal(np.cos(ANGLES[:, :1] + rng.random(4)), 1.6)))
    assert result.model.periods_ == pytest.approx([2.3], rel=0.01)


def test_times_that_mean_nothing_leave_the_rings_and_cost_a_part_of_alpha():
    points, angles = torus(600, 2, noise=0.15)
    timed, bare = toral.fit(table_of(points)), toral.fit(points)
    assert worst_mean_error(angles_of(timed), angles) < 10
    assert timed.model.p_values_ == pytest.approx(bare.model.p_values_ / 0.75, rel=1e-6, abs=0)


def test_a_ring_in_a_film_keeps_its_diagram():
    result = toral.fit(RING_AND_WAVE[:, [0, 2]])
    assert result.model.n_components_ == 1
    assert result.model.classes_[0] >= 0


def test_a_streamed_file_is_decided_alike(tmp_path):
    np.save(tmp_path / "x.npy", RING_AND_WAVE)
    assert worst_mean_error(angles_of(toral.fit(tmp_path / "x.npy", stream=True)), ANGLES) < 5
