"""Parts, frames and bins, round a model whose answers can be worked out by hand."""

from dataclasses import dataclass

import numpy as np
import pytest

from toral.geometry.circle import wrap
from toral.model.baseline import slow_part
from toral.model.binning import posterior_from_bins
from toral.model.frame import Framed
from toral.model.interface import AngleModel, Posterior, Reliability
from toral.model.observations import Observations
from toral.model.parts import Parts
from toral.model.runs import Runs


@dataclass(frozen=True)
class Arctangent(AngleModel):
    """The unit circle in two neighbouring features of four."""

    first: int
    sd: float
    rank = 1

    def posterior(self, rows):
        x, y = rows.values[:, self.first : self.first + 2].T
        mean = np.arctan2(y, x)[:, None] / (2 * np.pi)
        return Posterior(mean, lambda: Reliability.of(np.full(mean.shape, self.sd)))

    def predict(self, turns):
        circle = np.c_[np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)]
        return circle @ np.eye(4)[self.first : self.first + 2]


TORUS = Parts((Arctangent(0, 0.3), Arctangent(2, 0.4)))
TURNS = np.random.default_rng(0).uniform(-0.5, 0.5, (20, 2))
ROWS = Observations.of(TORUS.predict(TURNS))


def test_parts_give_their_angles_side_by_side_and_leave_nothing():
    found = TORUS.posterior(ROWS)
    np.testing.assert_allclose(found.mean, TURNS)
    assert found.sd[0].tolist() == [0.3, 0.4]
    np.testing.assert_allclose(TORUS.residuals(ROWS, found), 0, atol=1e-12)


def test_a_frame_moves_the_angles_and_adds_their_variances():
    matrix, origin = np.array([[1, -1], [0, 1]]), np.array([0.25, 0])
    framed = Framed.of(TORUS, matrix, origin)
    found = framed.posterior(ROWS)
    np.testing.assert_allclose(found.mean, TURNS @ matrix.T + origin)
    assert found.sd[0] == pytest.approx([0.5, 0.4])
    np.testing.assert_allclose(framed.predict(found.mean), ROWS.values, atol=1e-12)
    twice = Framed.of(framed, matrix, origin)
    assert twice.model is TORUS
    np.testing.assert_allclose(twice.posterior(ROWS).mean, found.mean @ matrix.T + origin)


def test_an_even_rotation_is_interpolated_exactly_between_its_bins():
    rows, model = np.arange(97), Arctangent(0, 0.1)
    turns, in_trial = (rows / 40 + 0.37 * (rows >= 50))[:, None], rows % 50
    values = np.where(in_trial[:, None] % 7 == 2, model.predict(turns), np.nan)
    kept = in_trial < 48  # so that no bin is empty
    given = Observations.of(values[kept], (in_trial == 0)[kept])
    found = posterior_from_bins(model, given, 7.0)
    np.testing.assert_allclose(wrap(found.mean - turns[kept]), 0, atol=1e-12)
    assert found.sd.shape == (kept.sum(), 1)


def test_the_slow_part_is_a_spline_in_a_long_segment_and_the_mean_of_a_short_one():
    rows = np.arange(110.0)
    values = np.c_[np.r_[np.abs(rows[:100] - 50), rows[:10] ** 2]]
    slow = slow_part(values, Runs.of_lengths([100, 10]), 25)
    np.testing.assert_allclose(slow[:100], values[:100], atol=1e-6)
    np.testing.assert_allclose(slow[100:], 28.5)
