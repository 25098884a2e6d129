"""Does the true period lie within two standard errors of the fitted one?"""

import argparse

import numpy as np
from draws import each
from scipy.signal import lfilter
from sections import Table
from shapes import TURN, Rng, log_uniform
from uneven import survey_times

from toral import TemporalCoordinates

KINDS = (
    "steady, white noise", "steady, red noise", "steady, little noise", "steady, sharp",
    "steady, 6 channels", "steady, with gaps", "steady, in trials", "steady, few turns",
    "steady, sparse times", "phase diffuses", "pace drifts", "irregular beats",
)  # fmt: skip


def _phase(kind: str, rng: Rng, times: np.ndarray, period: float) -> np.ndarray:
    """In turns, whose mean duration in an endless recording is the period."""
    n = len(times)
    if kind == "phase diffuses":
        return (
            times / period + rng.normal(0, log_uniform(rng, 0.02, 0.08) / period**0.5, n).cumsum()
        )
    if kind == "pace drifts":
        kept = np.exp(-1 / (period * log_uniform(rng, 1, 5)))
        drift = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=3 * n))[-n:]
        return np.cumsum(1 + log_uniform(rng, 0.02, 0.08) * drift) / period
    if kind == "irregular beats":
        beats = np.r_[0, rng.gamma(50, period / 50, int(2 * n / period)).cumsum()]
        return np.interp(times, beats, np.arange(len(beats)))
    return times / period


def _errors_off(kind: str, rng: Rng) -> float:
    """By how many standard errors the period is off; NaN if none is found."""
    period = log_uniform(rng, 10, 80)
    n = int(period * (rng.uniform(4, 10) if "few" in kind else log_uniform(rng, 20, 200)))
    times, given = np.arange(n, dtype=float), {}
    if "sparse" in kind:
        given["times"] = times = survey_times(rng)
        period, n = log_uniform(rng, 0.2, 30), len(times)
    turns = _phase(kind, rng, times, period) + rng.random()
    if "trials" in kind:
        given["groups"] = trials = np.arange(n) * rng.integers(2, 8) // n
        turns += rng.random(8)[trials]
    angles = TURN * (turns[:, None] + rng.random(6 if "channels" in kind else 1))
    is_sharp = "sharp" in kind or "beats" in kind
    wave = np.exp(8 * np.cos(angles)) if is_sharp else np.cos(angles)
    noise = rng.normal(size=wave.shape)
    noise = lfilter([0.6], [1, -0.8], noise, axis=0) if "red" in kind else noise
    X = wave / wave.std() + noise * log_uniform(rng, 0.15, 0.8) / (20 if "little" in kind else 1)
    for start in rng.integers(n, size=5 * ("gaps" in kind)):
        X[start : start + n // 30] = np.nan
    model = TemporalCoordinates().fit(X, **given)
    if not model.n_components_:
        return np.nan
    return abs(model.periods_[0] - period) / model.period_errors_[0]


def period_errors(options: argparse.Namespace) -> Table:
    """A wrong period, such as an alias, counts as outside. Ideally the median is 0.67."""
    yield ["Kind", "Found", "Within two standard errors", "Median, in standard errors"]
    every = []
    for kind, found in each(options, KINDS, _errors_off, 2 * options.draws):
        every += found
        yield _row(kind, np.array(found))
    yield _row("all", np.array(every))


def _row(kind: str, errors: np.ndarray) -> list[str]:
    found = errors[~np.isnan(errors)]
    count = f"{len(found)} of {len(errors)}"
    return [kind, count, f"{np.mean(found <= 2):.0%}", f"{np.median(found):.2f}"]
