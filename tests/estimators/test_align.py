"""Putting an unsupervised fit in the frame of measured angles."""

from copy import deepcopy

import numpy as np
import pytest
from facts import says

import toral
from toral import TemporalCoordinates, ToroidalCoordinates

TURN = 2 * np.pi
X, TRUE = toral.datasets.torus(1500, n_features=8, noise=0.05)


def errors(found, true):
    return np.abs(np.angle(np.exp(1j * (found - true)), deg=True))


@pytest.fixture(scope="module")
def fitted():
    return ToroidalCoordinates().fit(X)


@pytest.mark.parametrize("matrix", [[[0, 1], [-1, 0]], [[-2, 1], [1, -1]], [[0, -1]], [[1, -1]]])
def test_any_basis_is_reached_and_every_method_honours_it(fitted, matrix, tmp_path):
    known, k = TRUE @ np.transpose(matrix) + 1, len(matrix)
    told = np.where(np.arange(1500)[:, None] < 200, known, np.nan)
    model = deepcopy(fitted).align(X, told)
    found = model.transform(X)
    seen = errors(found[:, :k], known).mean(axis=0)
    assert (seen < 3 * np.linalg.norm(matrix, axis=1)).all()
    np.testing.assert_allclose(np.degrees(model.known_errors_), seen, rtol=0.2)
    assert says(model.summary(), "aligned", "angle_1")
    np.testing.assert_allclose(
        model.inverse_transform(found), fitted.inverse_transform(fitted.transform(X)), atol=1e-9
    )
    np.testing.assert_array_equal(model.score_samples(X), fitted.score_samples(X))
    reach = 1.645 * np.degrees(model.uncertainty(X)[:, :k])
    assert 0.83 < np.mean(errors(found[:, :k], known) <= reach) < 0.95
    assert model.topology(X).name == "torus"
    toral.save(model, tmp_path / "model.toral")
    np.testing.assert_array_equal(toral.load(tmp_path / "model.toral").transform(X), found)
    assert errors(model.align(X, TRUE).transform(X), TRUE).mean() < 3


@pytest.mark.parametrize(
    ("known", "message"),
    [
        (np.random.default_rng(0).uniform(0, TURN, 1500), "matches none"),
        (np.random.default_rng(0).normal(0, 0.3, 1500), "matches none"),
        (2 * TRUE[:, 0], "2 times"),
        (TRUE[:, [0, 0]], "separate circles"),
        (TRUE @ [[1, 1], [1, -1]], "separate circles"),
        (TRUE[:, [0, 1, 1]], "cannot match 3"),
    ],
)
def test_what_matches_no_basis_is_refused_and_changes_nothing(fitted, known, message):
    model = deepcopy(fitted)
    with pytest.raises(ValueError, match=message):
        model.align(X, known)
    np.testing.assert_array_equal(model.transform(X), fitted.transform(X))


def test_a_decoder_is_not_aligned():
    with pytest.raises(ValueError, match="frame already"):
        ToroidalCoordinates().fit(X, known=TRUE).align(X, TRUE)


def test_a_series_reorders_its_periods_and_starts_its_turns_at_the_known_zero():
    phases = TURN * np.arange(4000)[:, None] / [31, 83]
    level = np.cos(phases) @ [1, 0.6] + np.random.default_rng(1).normal(0, 0.2, 4000)
    model = TemporalCoordinates().fit(level)
    waveform, before = model.inverse_transform(model.transform(level)), model.evidence_
    known = np.pi / 2 - phases[:, 1]
    model.align(level, known)
    assert model.periods_ == pytest.approx([83, 31], rel=1e-3)
    assert model.evidence_.share[:2].tolist() == before.share[[1, 0]].tolist()
    assert errors(model.transform(level)[:, 0], known).mean() < 1
    assert errors(model.live().update(level)[500:, 0], known[500:]).mean() < 12
    np.testing.assert_allclose(model.inverse_transform(model.transform(level)), waveform, atol=1e-9)
    slow = model.cycles(level).query("component == 'angle_1'")
    np.testing.assert_allclose(slow.start % 83, 83 / 4, atol=0.5)
    assert slow.amplitude.mean() == pytest.approx(0.6, abs=0.05)
    beat = model.align(level, phases[:, 0] - phases[:, 1]).periods_[0]
    assert beat == pytest.approx(1 / (1 / 31 - 1 / 83), rel=1e-3)
