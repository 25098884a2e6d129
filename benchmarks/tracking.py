"""Random rhythms that pause, sprint, skip or are spoilt."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from shapes import TURN, Rng, log_uniform

Recording = tuple[np.ndarray, np.ndarray]  # the rows, and their angle: NaN where it has none


def _pace(rng: Rng) -> tuple[np.ndarray, float]:
    """In turns a row, with a slow wobble of a twentieth; and the usual period."""
    period = log_uniform(rng, 40, 120)
    n = int(period * log_uniform(rng, 60, 150))
    wobble = gaussian_filter1d(rng.normal(size=n), 3 * period, mode="wrap")
    return np.exp(0.05 * wobble / wobble.std()) / period, period


def _wave(rng: Rng, pace: np.ndarray) -> Recording:
    angle = TURN * (rng.random() + pace.cumsum())
    wave = np.cos(angle) + rng.uniform(0, 0.5) * np.cos(2 * angle + TURN * rng.random())
    return wave + rng.normal(0, log_uniform(rng, 0.05, 0.3), len(pace)), angle[:, None]


def _spells(rng: Rng, n: int, period: float) -> np.ndarray:
    """One to three of them, each of 3 to 10 turns."""
    within = np.zeros(n, bool)
    for start in rng.integers(n // 10, 8 * n // 10, rng.integers(1, 4)):
        within[start : start + int(period * rng.uniform(3, 10))] = True
    return within


def halts(rng: Rng) -> Recording:
    pace, period = _pace(rng)
    return _wave(rng, pace * ~_spells(rng, len(pace), period))


def pace_triples(rng: Rng) -> Recording:
    pace = _pace(rng)[0]
    ramp = np.interp(np.linspace(0, 1, len(pace)), np.sort(rng.uniform(0.2, 0.8, 2)), [0, 1])
    return _wave(rng, pace * 3 ** (ramp if rng.random() < 0.5 else 1 - ramp))


def _beats(rng: Rng, waits: np.ndarray, period: float, is_ectopic: np.ndarray) -> Recording:
    """A spike and a slow wave, which last as long whatever the wait. An ectopic beat is broad."""
    times = period * (0.5 + waits.cumsum())
    rows, signal = np.arange(int(times[-1])), np.zeros(int(times[-1]))
    for time, ectopic in zip(times, is_ectopic, strict=True):
        since = (rows - time) / period
        spike, slow = (1.3, 0.035) if ectopic else (1, 0.015), -0.5 if ectopic else 0.25
        signal += spike[0] * np.exp(-((since / spike[1]) ** 2) / 2)
        signal += slow * np.exp(-(((since - 0.27) / 0.06) ** 2) / 2)
    angle = TURN * np.interp(rows, times, np.arange(len(times)), left=np.nan)
    sway = lfilter([0.2 / period**0.5], [1, 1 / period - 1], rng.normal(size=len(rows)))
    return signal + sway + rng.normal(0, log_uniform(rng, 0.01, 0.08), len(rows)), angle[:, None]


def irregular_beats(rng: Rng) -> Recording:
    waits = rng.lognormal(0, rng.uniform(0.15, 0.35), int(log_uniform(rng, 60, 150))).clip(0.55)
    return _beats(rng, waits, log_uniform(rng, 100, 300), np.zeros(len(waits), bool))


def ectopic_beats(rng: Rng) -> Recording:
    early = rng.random(int(log_uniform(rng, 60, 150))) < rng.uniform(0.05, 0.3)
    early[1:] &= ~early[:-1]
    waits = rng.normal(1, 0.03, len(early)) + 0.35 * (np.roll(early, 1) * 1 - early)
    return _beats(rng, waits, log_uniform(rng, 100, 300), early)


def outliers(rng: Rng) -> Recording:
    wave, angle = _wave(rng, _pace(rng)[0])
    wave[rng.integers(len(wave), size=8)] = rng.choice([-1, 1], 8) * log_uniform(rng, 5, 1000)
    return wave, angle


def dropouts(rng: Rng) -> Recording:
    pace, period = _pace(rng)
    (wave, angle), lost = _wave(rng, pace), _spells(rng, len(pace), period)
    return (wave + rng.choice([0, 3, 100])) * ~lost, np.where(lost[:, None], np.nan, angle)


def gain_changes(rng: Rng) -> Recording:
    wave, angle = _wave(rng, _pace(rng)[0])
    later = np.arange(len(wave)) > len(wave) * rng.uniform(0.2, 0.8)
    return wave * (log_uniform(rng, 3, 30) ** rng.choice([-1, 1])) ** later, angle


UNSTEADY: dict[str, Callable[[Rng], Recording]] = {
    kind.__name__.replace("_", " "): kind
    for kind in (
        halts,
        pace_triples,
        irregular_beats,
        ectopic_beats,
        outliers,
        dropouts,
        gain_changes,
    )
}
