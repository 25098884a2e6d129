"""Random recordings in time, with and without angles, and the sections that score them."""

import argparse
from collections.abc import Callable

import numpy as np
from cases import Case
from draws import alarms, each
from scipy.interpolate import make_interp_spline
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, hilbert, lfilter, savgol_coeffs, sosfiltfilt
from sections import Table
from shapes import TURN, Rng, circles, log_uniform
from tracking import UNSTEADY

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
        case "a few events":
            times = rng.integers(n, size=rng.integers(2, 7))
            pulses = np.bincount(times, rng.lognormal(0, 0.3, len(times)), n)
            events = gaussian_filter1d(pulses, log_uniform(rng, 1, n / 50))[:, None]
            return events / events.max() * rng.normal(size=d) + log_uniform(rng, 0.01, 0.2) * white
        case "smoothed":
            width = int(log_uniform(rng, 3, n / 20))
            flat, order = np.ones(width), min(int(rng.integers(2, 5)), width - 1)
            kernels = [
                flat,
                np.convolve(flat, flat),
                np.hanning(width + 2),
                savgol_coeffs(width, order),
            ]
            return lfilter(kernels[rng.integers(4)], [1], white, axis=0)[2 * width :]
        case "interpolated":
            knots = np.arange(0, n, log_uniform(rng, 2, n / 40))
            spline = make_interp_spline(knots, white[: len(knots)], rng.choice([1, 3]))
            return spline(np.arange(int(knots[-1])))
        case "one channel lags":
            lag, memory = int(log_uniform(rng, 1, 30)), log_uniform(rng, 1.5, 50)
            source = lfilter([1], [1, 1 / memory - 1], rng.normal(size=n + lag))
            source = gaussian_filter1d(source, log_uniform(rng, 0.3, 10))
            pair = np.c_[source[lag:], source[:-lag]] / source.std()
            return pair + rng.normal(0, log_uniform(rng, 0.01, 0.5), pair.shape)
        case "two factors":
            memory, width = log_uniform(rng, 2, 50), int(log_uniform(rng, 8, 60))
            factors = lfilter([1], [1, 1 / memory - 1], rng.normal(size=(n, 2)), axis=0)
            loadings = circles(
                TURN * np.arange(width) / width if rng.random() < 0.5 else TURN * rng.random(width)
            )
            noise = rng.normal(0, log_uniform(rng, 0.05, 1), (n, width))
            return factors / factors.std() @ loadings.T + noise
        case "random walk in many dimensions":
            return rng.normal(size=(n // 4, int(log_uniform(rng, 20, 300)))).cumsum(axis=0)
        case "cells on a line" | "cells on a plane":
            k, cells = 1 + kind.endswith("plane"), int(log_uniform(rng, 15, 100))
            gaps = np.square(_roaming(rng, n + 4000, k)[:, None] - rng.random((cells, k))).sum(
                axis=2
            )
            fields = np.exp(-gaps / (2 * rng.uniform(0.08, 0.25) ** 2))
            return rng.poisson(0.01 + fields * rng.uniform(0.2, 1.2, cells))
    raise KeyError(kind)


def drifting_trials(rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    """Trials in which each channel decays, ramps or responds once; and each row's trial."""
    length, trials = int(log_uniform(rng, 30, 400)), int(log_uniform(rng, 5, 80))
    trial, row = np.divmod(np.arange(length * trials), length)
    t = row[:, None] / length / rng.uniform(0.1, 0.5, int(log_uniform(rng, 1, 12)))
    # Responses of different speeds would go out and come back by another way, which is a loop.
    response = (t * np.exp(1 - t))[:, :1] * rng.choice([-1, 1], t.shape[1])
    course = [np.exp(-t), t, response][rng.integers(3)]
    course = course / course.std(axis=0) * rng.lognormal(0, 0.2, (trials, 1))[trial]
    noise = lfilter([1], [1, -rng.uniform(0, 0.8)], rng.normal(size=t.shape), axis=0)
    return course + log_uniform(rng, 0.05, 1) * noise, trial


EMPTY_KINDS = (
    "white", "red", "1/f", "very smooth", "smoothed", "interpolated", "random walk",
    "random walk in many dimensions", "steps", "bursts", "a few events", "one channel lags",
    "two factors", "drifting trials", "cells on a line", "cells on a plane",
)  # fmt: skip


def _rhythm(
    shape: Callable[[np.ndarray], np.ndarray], drift: float, noise: float, swell: float = 0
) -> Callable[..., Recording]:
    def draw(rng: Rng, turns: float | None = None) -> Recording:
        period = log_uniform(rng, 20, 120)
        n = int(period * (turns or log_uniform(rng, 40, 200)))
        slow = gaussian_filter1d(rng.normal(size=(int(40 * period) + n, 2)), 4 * period, axis=0)
        slow = (slow / slow.std(axis=0))[:n]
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
TURNS = (2, 2.5, 3, 4, 6, 10, 20)


def _beat_under_hum(rng: Rng) -> Recording:
    beat, phase = RHYTHMS["pulse"](rng)
    hum = TURN * np.arange(len(beat))[:, None] / rng.uniform(3, 8)
    return beat + log_uniform(rng, 1, 30) * np.cos(hum[:, 0]), np.c_[hum, phase]


def _day_and_week(rng: Rng) -> Recording:
    day = int(rng.choice([12, 24, 48]))
    rows = np.arange(7 * day * int(log_uniform(rng, 8, 40)))
    t, weekend = TURN * rows[:, None] / [day, 7 * day], rows % (7 * day) >= 5 * day
    level = np.cos(t[:, 0]) + 0.3 * np.sin(2 * t[:, 0]) - rng.uniform(0.6, 1.2) * weekend
    return level + rng.normal(0, log_uniform(rng, 0.1, 0.5), len(rows)), t


def _knocking(rng: Rng) -> Recording:
    period = log_uniform(rng, 80, 200)
    t = TURN * np.arange(int(period * log_uniform(rng, 30, 100)))[:, None] / period
    blows = rng.normal(size=len(t)) * (0.3 + np.exp(4 * np.cos(t[:, 0]) - 3))
    return lfilter([1], [1, -rng.uniform(0.5, 1.4), 0.8], blows), t


def _uneven_laps(rng: Rng) -> Recording:
    """Place cells of an animal that runs round a track, and rests at two places for any time."""
    run, cells = log_uniform(rng, 15, 60), int(log_uniform(rng, 25, 80))
    halves = 2 * int(log_uniform(rng, 25, 60))
    spells = np.c_[run * rng.lognormal(0, 0.3, halves), run * rng.exponential(0.5, halves)]
    times = np.r_[0, spells.cumsum()]
    angle = np.interp(np.arange(times[-1]), times, np.pi * (np.arange(1, len(times) + 1) // 2))
    fields = np.exp(
        rng.uniform(5, 20, cells) * (np.cos(angle[:, None] - TURN * rng.random(cells)) - 1)
    )
    return rng.poisson(0.03 + fields * rng.uniform(0.3, 1.5, cells)), angle[:, None]


def _waxing_bump(rng: Rng) -> Recording:
    n, cells = int(log_uniform(rng, 700, 4000)), int(log_uniform(rng, 12, 40))
    angle = np.cumsum(rng.normal(0, rng.uniform(0.1, 0.2), (n, 1)), axis=0)
    height = np.abs(lfilter([0.3], [1, -0.95], rng.normal(size=(n, 1)), axis=0))
    bump = np.exp(2 * np.cos(angle - TURN * np.arange(cells) / cells) - 2)
    return height * bump + rng.normal(0, log_uniform(rng, 0.03, 0.15), bump.shape), angle


def _heading_on_a_drift(rng: Rng) -> Recording:
    X, angle = heading_calcium(rng)
    bleaching = np.exp(-np.linspace(0, rng.uniform(1, 4), len(X)))[:, None]
    return X / X.std(axis=0) + bleaching * rng.uniform(5, 30, X.shape[1]), angle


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


def _lagged_channels(rng: Rng) -> Recording:
    n, width = int(log_uniform(rng, 400, 20_000)), int(log_uniform(rng, 2, 30))
    angle = TURN * np.arange(n)[:, None] / log_uniform(rng, 10, min(n / 20, 200))
    lags = rng.uniform(0, rng.choice([1, TURN]), width)
    return rng.normal(np.cos(angle + lags), log_uniform(rng, 0.1, 1.5)), angle


def _two_rhythms(rng: Rng, ratio: float) -> np.ndarray:
    period = log_uniform(rng, 12, 40)
    return TURN * (np.arange(4000)[:, None] / [period, period * ratio] + rng.random(2))


def _flow(rng: Rng) -> Recording:
    """Two rhythms through a nonlinearity, which adds their sums and differences."""
    angles = _two_rhythms(rng, rng.uniform(1.15, 1.85))
    drive = sum(
        a * np.cos(angles[:, [j]] + rng.uniform(0, TURN, 4)) for j, a in enumerate((1, 0.7))
    )
    return rng.normal(drive + 0.4 * drive**2, 0.05), angles


def _modulated(rng: Rng) -> Recording:
    angles = _two_rhythms(rng, rng.uniform(15, 25))
    angles[:, 0] += (slow := np.cos(angles[:, 1]))
    return rng.normal(np.cos(angles[:, 0]) * (1 + slow / 2) + slow / 2, 0.2), angles


def _close_lines(rng: Rng) -> Recording:
    angles = _two_rhythms(rng, rng.uniform(1.03, 1.1))
    return rng.normal(np.cos(angles) @ [1, rng.uniform(0.5, 0.9)], 0.2), angles


def _changing_waveform(rng: Rng) -> Recording:
    fast, slow = _two_rhythms(rng, rng.uniform(50, 100)).T
    second = rng.uniform(0.3, 0.8) * np.cos(slow) * np.cos(2 * fast)
    return rng.normal(np.cos(fast) + second, 0.2), fast[:, None]


WITH_CYCLES: dict[str, Callable[[Rng], Recording]] = {
    **RHYTHMS,
    **UNSTEADY,
    "four turns": lambda rng: RHYTHMS["loud harmonic"](rng, 4),
    "three turns": lambda rng: RHYTHMS["loud harmonic"](rng, 3),
    "no fundamental": _rhythm(lambda t: np.cos(2 * t) + np.cos(3 * t + 1), 0.08, 0.2),
    "lagged channels": _lagged_channels,
    "flow": _flow,
    "modulated": _modulated,
    "close lines": _close_lines,
    "changing waveform": _changing_waveform,
    "beat under hum": _beat_under_hum,
    "day and week": _day_and_week,
    "knocking": _knocking,
    "heading, spikes": heading_cells,
    "heading, Gaussian": heading_calcium,
    "heading on a drift": _heading_on_a_drift,
    "uneven laps": _uneven_laps,
    "waxing bump": _waxing_bump,
}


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


def _least_p_value(kind: str, rng: Rng) -> float:
    X, trials = (
        drifting_trials(rng) if kind == "drifting trials" else (without_cycles(kind, rng), None)
    )
    return float(TemporalCoordinates().fit(X, groups=trials).p_values_.min(initial=1))


def no_cycle(options: argparse.Namespace) -> Table:
    """Recordings without a circle in which some angle has a p-value under each level."""
    yield from alarms(options, EMPTY_KINDS, _least_p_value)


def _scores(kind: str, rng: Rng) -> list[float]:
    X, true = WITH_CYCLES[kind](rng)
    case, model = Case(kind, X, true), TemporalCoordinates().fit(X)
    is_right = model.n_components_ == case.k
    model = model if is_right else TemporalCoordinates(case.k).fit(X)
    angles = model.transform(X)
    peer = hilbert_phase if kind in RHYTHMS else supervised_angle if X.dtype.kind == "i" else None
    covered = case.coverage(angles, model.uncertainty(X))
    return [is_right, case.error(angles), case.error(peer(X, true)) if peer else np.nan, covered]


def in_time(options: argparse.Namespace) -> Table:
    """Median errors in degrees, with the count given if it was wrong. The peer is the band-passed
    Hilbert phase, told the true frequency; for spikes, a decoder that is trained on the true angle.
    """
    yield ["Kind", "Count right", "Toral", "Peer", "Coverage of the 90% interval"]
    for kind, scores in each(options, list(WITH_CYCLES), _scores):
        right, ours, theirs, covered = np.transpose(scores)
        peer = "" if np.isnan(theirs).all() else f"{np.median(theirs):.1f}"
        yield [
            kind,
            f"{right.sum():.0f} of {len(right)}",
            f"{np.median(ours):.1f}",
            peer,
            f"{covered.mean():.0%}",
        ]


def _found_at_each_length(kind: str, rng: Rng) -> list[bool]:
    cases = (Case(kind, *RHYTHMS[kind](rng, turns)) for turns in TURNS)
    return [c.error(TemporalCoordinates().fit_transform(c.points)[:, :1]) < 20 for c in cases]


def few_turns(options: argparse.Namespace) -> Table:
    """How often a rhythm is found, and followed to within 20°, by the number of its turns."""
    yield ["Kind", *map(str, TURNS)]
    for kind, found in each(options, list(RHYTHMS), _found_at_each_length):
        yield [kind, *(f"{share:.0%}" for share in np.mean(found, axis=0))]
