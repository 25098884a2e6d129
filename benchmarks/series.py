"""Random recordings in time, with and without angles, and the sections that score them."""

import argparse
from collections.abc import Callable

import numpy as np
from draws import alarms, each
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, hilbert, lfilter, sosfiltfilt
from sections import Table
from shapes import TURN, Rng, log_uniform

from toral import TemporalCoordinates, datasets

Recording = tuple[np.ndarray, np.ndarray]  # the rows, and their angles


def _roaming(rng: Rng, n: int, k: int) -> np.ndarray:
    """A smooth path in the unit box."""
    speed = lfilter([1], [1, -0.95], rng.normal(0, log_uniform(rng, 0.001, 0.004), (n, k)), axis=0)
    return np.abs((speed.cumsum(axis=0) + rng.random(k)) % 2 - 1)


def without_cycles(kind: str, rng: Rng) -> np.ndarray:
    n, d = int(log_uniform(rng, 300, 20000)), int(log_uniform(rng, 1, 12))
    white = rng.normal(size=(n, d))
    match kind:
        case "white":
            return white if rng.random() < 0.5 else rng.standard_t(3, (n, d))
        case "red":
            return lfilter([1], [1, 1 / log_uniform(rng, 2, 100) - 1], white, axis=0)
        case "1/f":
            slope = np.arange(1, n // 2 + 2)[:, None] ** -rng.uniform(0.3, 0.8)
            return np.fft.irfft(np.fft.rfft(white, axis=0) * slope, axis=0)
        case "very smooth":
            return gaussian_filter1d(white, log_uniform(rng, 2, n / 30), axis=0)
        case "random walk":
            return white.cumsum(axis=0)
        case "steps":
            jumps = rng.random((n, 1)) < log_uniform(rng, 2, 40) / n
            return (jumps * white).cumsum(axis=0) + rng.normal(
                0, log_uniform(rng, 0.01, 0.5), (n, d)
            )
        case "bursts":
            starts = (rng.random((n, 1)) < log_uniform(rng, 2, 30) / n).astype(float)
            loudness = gaussian_filter1d(starts, log_uniform(rng, 2, n / 100), axis=0)
            carrier = lfilter([1], [1, -rng.uniform(0, 0.95)], white, axis=0)
            return carrier * (loudness / max(loudness.max(), 1e-9) + 0.02)
        case "cells on a line" | "cells on a plane":
            k, cells = 1 + kind.endswith("plane"), int(log_uniform(rng, 15, 100))
            gaps = np.square(_roaming(rng, n + 4000, k)[:, None] - rng.random((cells, k))).sum(
                axis=2
            )
            fields = np.exp(-gaps / (2 * rng.uniform(0.08, 0.25) ** 2))
            return rng.poisson(0.01 + fields * rng.uniform(0.2, 1.2, cells))
    raise KeyError(kind)


EMPTY_KINDS = (
    "white", "red", "1/f", "very smooth", "random walk", "steps", "bursts", "cells on a line",
    "cells on a plane",
)  # fmt: skip


def _rhythm(
    shape: Callable[[np.ndarray], np.ndarray], drift: float, noise: float, swell: float = 0
) -> Callable[[Rng], Recording]:
    def draw(rng: Rng) -> Recording:
        period = log_uniform(rng, 20, 120)
        n = int(period * log_uniform(rng, 40, 200))
        slow = gaussian_filter1d(rng.normal(size=(n, 2)), 4 * period, axis=0)
        slow /= slow.std(axis=0)
        phase = TURN * (rng.random() + np.cumsum(np.exp(drift * slow[:, 0])) / period)
        wave = shape(phase) * np.exp(swell * slow[:, 1])
        red = lfilter([0.3], [1, -0.7], rng.normal(size=n)) + rng.normal(0, 0.4, n)
        level = wave.std() * (noise * log_uniform(rng, 0.5, 2) * red + np.linspace(0, 3, n))
        return wave + level, phase[:, None]

    return draw


RHYTHMS = {
    "steady sine": _rhythm(np.cos, 0, 1),
    "drifting sine": _rhythm(np.cos, 0.08, 0.5),
    "swelling sine": _rhythm(np.cos, 0.05, 0.4, 0.5),
    "pulse": _rhythm(lambda t: np.exp(20 * np.cos(t) - 20), 0.06, 0.5),
    "loud harmonic": _rhythm(lambda t: 0.35 * np.cos(t) + np.cos(2 * t + 1), 0.05, 0.4),
}


def heading_cells(rng: Rng) -> Recording:
    n, cells = int(log_uniform(rng, 6000, 20000)), int(log_uniform(rng, 12, 60))
    angle = np.cumsum(rng.normal(0, rng.uniform(0.08, 0.2), (n, 1)), axis=0)
    preferred = TURN * (np.arange(cells) + rng.normal(0, 0.5, cells)) / cells
    tuning = np.exp(rng.uniform(2, 6, cells) * (np.cos(angle - preferred) - 1))
    return rng.poisson(0.02 + tuning * rng.uniform(0.3, 1.5, cells)), angle


def heading_calcium(rng: Rng) -> Recording:
    n, cells = int(log_uniform(rng, 2000, 10000)), int(log_uniform(rng, 8, 40))
    angle = np.cumsum(rng.normal(0, rng.uniform(0.08, 0.2), (n, 1)), axis=0)
    bump = np.exp(2 * np.cos(angle - TURN * np.arange(cells) / cells) - 2)
    noise = lfilter([1], [1, -rng.uniform(0, 0.7)], rng.normal(0, 0.2, bump.shape), axis=0)
    return (bump + noise) * rng.lognormal(0, 2, cells), angle


def hilbert_phase(series: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Told the true mean frequency, with a band from 0.7 to 1.3 times it."""
    frequency = (true[-1, 0] - true[0, 0]) / TURN / len(true)
    band = butter(2, [0.7 * frequency, 1.3 * frequency], "band", fs=1, output="sos")
    return np.angle(hilbert(sosfiltfilt(band, series)))[:, None]


def supervised_angle(counts: np.ndarray, true: np.ndarray) -> np.ndarray:
    """A Poisson decoder with tuning curves from the true angle, and the best of four smoothings."""
    bins = (true[:, 0] / TURN % 1 * 60).astype(int)
    rates = np.array([counts[bins == b].sum(axis=0) / max((bins == b).sum(), 1) for b in range(60)])
    rates = gaussian_filter1d(rates, 1, axis=0, mode="wrap") + 1e-3
    logs, options = counts @ np.log(rates).T - rates.sum(axis=1), []
    for width in (1, 2, 3, 5):
        smooth = gaussian_filter1d(logs, width, axis=0) * width * TURN**0.5
        chances = np.exp(smooth - smooth.max(axis=1, keepdims=True))
        options.append(np.angle(chances @ np.exp(1j * TURN * (np.arange(60) + 0.5) / 60))[:, None])
    return min(options, key=lambda angles: datasets.error_in_degrees(angles, true)[0])


def coverage(found: np.ndarray, deviations: np.ndarray, true: np.ndarray) -> float:
    """The share of the true angles within the 90% interval, for the first angle."""
    misses = np.angle(np.exp(1j * (datasets.align(found[:, :1], true[:, :1]) - true[:, :1])))
    return float(
        np.nanmean(np.where(np.isnan(misses), np.nan, np.abs(misses) <= 1.645 * deviations[:, :1]))
    )


def _least_p_value(kind: str, rng: Rng) -> float:
    return float(TemporalCoordinates().fit(without_cycles(kind, rng)).p_values_.min(initial=1))


def no_cycle(options: argparse.Namespace) -> Table:
    """Recordings without a circle in which some angle has a p-value under each level."""
    yield from alarms(options, EMPTY_KINDS, _least_p_value)


def _scores(kind: str, rng: Rng) -> list[float]:
    draw = RHYTHMS.get(kind) or {"heading, spikes": heading_cells}.get(kind, heading_calcium)
    X, true = draw(rng)
    model = TemporalCoordinates().fit(X)
    count = model.n_components_
    model = model if count else TemporalCoordinates(1).fit(X)
    angles = model.transform(X)[:, :1]
    peer = hilbert_phase if X.ndim == 1 else supervised_angle if X.dtype.kind == "i" else None
    errors = [
        datasets.error_in_degrees(a, true)[0] for a in (angles, peer(X, true) if peer else angles)
    ]
    return [
        count == 1,
        errors[0],
        errors[1] if peer else np.nan,
        coverage(angles, model.uncertainty(X), true),
    ]


def in_time(options: argparse.Namespace) -> Table:
    """Median errors in degrees. The peer is the band-passed Hilbert phase, told the true frequency;
    for spikes, a decoder that is trained on the true angle. The count is not given.
    """
    yield ["Kind", "Count right", "Toral", "Peer", "Coverage of the 90% interval"]
    for kind, scores in each(options, [*RHYTHMS, "heading, spikes", "heading, Gaussian"], _scores):
        right, ours, theirs, covered = np.transpose(scores)
        peer = "" if np.isnan(theirs).all() else f"{np.median(theirs):.1f}"
        yield [
            kind,
            f"{right.sum():.0f} of {len(right)}",
            f"{np.median(ours):.1f}",
            peer,
            f"{covered.mean():.0%}",
        ]
