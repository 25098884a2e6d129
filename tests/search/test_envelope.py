import numpy as np
import pytest
from scipy.signal import lfilter

from toral import TemporalCoordinates
from toral.model.channels import channels_of
from toral.search.envelope import has_rhythm, search_envelope
from toral.search.evidence.table import AlphaShare
from toral.search.excerpt import Excerpt

ROWS = np.arange(12_000)
NOISE = np.random.default_rng(0).normal(size=len(ROWS))
BEAT = np.cos(2 * np.pi * ROWS / 10) + 0.7 * np.cos(2 * np.pi * ROWS * 11 / 100) + NOISE / 20
BLOWS = lfilter([1], [1, -1.4, 0.8], NOISE * (0.2 + np.exp(4 * np.cos(2 * np.pi * ROWS / 100) - 3)))


@pytest.mark.parametrize(("series", "is_rhythm"), [(BEAT, False), (BLOWS, True)])
def test_blows_are_a_rhythm_of_the_envelope_and_a_beat_is_not(series, is_rhythm):
    excerpt = Excerpt(series[:, None], ROWS == 0)
    channels = channels_of(excerpt.observations, False)
    enveloped, search = search_envelope(excerpt, channels, [], AlphaShare(0.05), (0, np.inf))
    assert search.major[0].period == pytest.approx(100, rel=0.02)
    assert has_rhythm(excerpt, enveloped, channels, search.major) == is_rhythm


def test_the_choice_of_period_ends_when_a_free_pace_slips_back_to_the_old_one():
    rng = np.random.default_rng([27010, 2543048273, 7])  # Its half period seems to do as well.
    period, n_turns = np.exp(rng.uniform(np.log([80, 30]), np.log([200, 100])))
    angle = 2 * np.pi * np.arange(int(period * n_turns)) / period
    blows = rng.normal(size=len(angle)) * (0.3 + np.exp(4 * np.cos(angle) - 3))
    model = TemporalCoordinates().fit(lfilter([1], [1, -rng.uniform(0.5, 1.4), 0.8], blows))
    assert model.periods_[0] == pytest.approx(period, rel=0.02)
