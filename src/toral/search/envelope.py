"""A rhythm of the envelope: blows on something that rings, or bursts of noise."""

import numpy as np

from toral.model.channels import Channels
from toral.model.observations import Observations
from toral.search.candidate import Candidate
from toral.search.detectors.rhythms import rhythm_search
from toral.search.evidence.repetition import MIN_CORRELATION
from toral.search.evidence.table import AlphaShare
from toral.search.excerpt import Excerpt
from toral.search.greedy import Search
from toral.search.proposers.periods import best_lag
from toral.search.rhythm_residuals import RhythmResiduals

ENVELOPE_SHARE = 0.1  # of the rhythms' part of alpha, since few recordings need their envelope
# A carrier is a resonance if it decorrelates in so many turns, and is weak or varies in amplitude.
RESONANCE_TURNS = 4.0
MAX_RESONANCE_VARIANCE = 0.5  # of all the variance
MIN_RESONANCE_GAIN_CV = 0.25  # the coefficient of variation of its gain
MIN_ENVELOPE_PERIOD = 4.0  # in periods of the carrier, whose own ripple is faster
# Even if its phase diffuses, a rhythm's correlation at two periods is the square of that at one.
MIN_SECOND_REPEAT = 0.5  # of that square; an echo, as from a channel that lags another, has none
# Of the recording with itself, a quarter of the envelope's period on. A resonance has died away by
# then, but two rhythms that beat still have a correlation of cos 45°.
MAX_CARRIER_REPEAT = 0.5

NO_ENVELOPE = "The envelope has a peak there, but is a ripple, an echo or a beat, and no rhythm."


def search_envelope(
    excerpt: Excerpt,
    channels: Channels,
    carriers: list[Candidate],
    share: AlphaShare,
    period_range: tuple[float, float],
) -> tuple[Channels, Search[RhythmResiduals]] | None:
    """None if the recording itself has a rhythm, among the `carriers`, that is no resonance."""
    carrier, direct = (
        max(carriers, key=lambda c: c.variance, default=None),
        excerpt.segments(channels),
    )
    if carrier is not None and not _is_resonance(carrier, direct):
        return None
    width = round(_zero_crossing_period(direct) if carrier is None else carrier.period)
    enveloped = channels.enveloped(excerpt.observations, width)
    return enveloped, rhythm_search(excerpt.segments(enveloped), share, period_range).run()


def has_rhythm(
    excerpt: Excerpt, enveloped: Channels, channels: Channels, rhythms: list[Candidate]
) -> bool:
    """Whether the strongest repeats again and again, and is much slower than the carrier."""
    if not rhythms or enveloped.envelope is None:
        return False
    period = max(rhythms, key=lambda c: c.variance).period
    once, twice = (best_lag(excerpt.segments(enveloped), turns * period)[1] for turns in (1, 2))
    # Between an eighth and three eighths of the period, there is at least one turn of the carrier.
    if best_lag(excerpt.segments(channels), period / 4, 1 / 2)[1] > MAX_CARRIER_REPEAT:
        return False
    repeats = once > MIN_CORRELATION and twice > MIN_SECOND_REPEAT * once**2
    return repeats and period > MIN_ENVELOPE_PERIOD * enveloped.envelope[1]


def _zero_crossing_period(segments: Observations) -> float:
    """Of the rows' speed, in rows, by Rice's formula. Its own ripple is no envelope."""
    positions = segments.runs.positions
    speed, bend = (
        np.square(np.diff(segments.values, n, 0)[positions[n:] >= n]).sum() for n in (1, 2)
    )
    return float(np.clip(2 * np.pi * np.sqrt(speed / (bend + 1e-300)), 1, segments.longest))


def _is_resonance(rhythm: Candidate, segments: Observations) -> bool:
    if best_lag(segments, RESONANCE_TURNS * rhythm.period)[1] > MIN_CORRELATION:
        return False
    gains = rhythm.gain
    swells = np.std(gains) > MIN_RESONANCE_GAIN_CV * np.mean(gains)
    return bool(swells or rhythm.variance < MAX_RESONANCE_VARIANCE)
