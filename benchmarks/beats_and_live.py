"""Whole turns against wfdb's XQRS, and the live tracker against a causal Hilbert transform."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from isolation import timed
from scipy import signal
from sections import Table
from tracking import ectopic_beats

HILBERT_TURNS = 4  # in the window of the causal Hilbert phase


def beats(run: Any) -> Table:
    """One component and `cycles`, on MIT-BIH record 100 or else on a simulated heart."""
    import wfdb
    from wfdb.processing import xqrs_detect

    from toral import TemporalCoordinates

    yield ["record", "beats", "XQRS's", "within 50 ms", "Toral", "XQRS", "ratio", "agree"]
    if run.data is not None:
        record = wfdb.rdrecord(str(run.data / "files" / "100"))
        name, X, rate = "MIT-BIH 100", record.p_signal, record.fs
    else:
        heart, angle = ectopic_beats(np.random.default_rng(0))
        name, X, rate = "simulated", heart[:, None], 2 * np.pi / np.nanmean(np.diff(angle[:, 0]))

    def ours() -> np.ndarray:
        cycles = TemporalCoordinates(1, rate=rate).fit(X).cycles(X)
        return np.r_[cycles.start, (cycles.start + cycles.duration).iloc[-1]]

    def theirs() -> np.ndarray:
        return xqrs_detect(X[:, 0], rate, verbose=False) / rate

    found, peers = ours(), theirs()
    close = np.mean(np.abs(found[:, None] - peers).min(axis=1) <= 0.05)
    seconds, peer = timed(ours, 3), timed(theirs, 3)
    counts = [f"{len(found):,}", f"{len(peers):,}", f"{close:.2%}"]
    times = [f"{seconds:.3g} s", f"{peer:.3g} s", f"{seconds / peer:.2f}×"]
    yield [name, *counts, *times, run.check(close >= 0.995, "the beats")]


def endpoint_hilbert(period: float) -> Callable[[np.ndarray], float]:
    """Of Schreglmann et al. (2021), on the last few turns. Its filter is made once."""
    window = np.zeros(int(HILBERT_TURNS * period))
    band = signal.butter(2, [0.75 / period, 1.25 / period], "bandpass", fs=1, output="sos")
    frequencies = np.fft.fftfreq(len(window))
    response = signal.sosfreqz(band, frequencies, fs=1)[1] * (frequencies > 0)

    def update(row: np.ndarray) -> float:
        window[:-1] = window[1:]
        window[-1] = row[0, 0]
        return float(np.angle(np.fft.ifft(np.fft.fft(window) * response)[-1]))

    return update


def _latencies(update: Callable[[np.ndarray], Any], X: np.ndarray) -> np.ndarray:
    """The median and the 99th percentile, in microseconds."""
    seconds = np.empty(len(X))
    for t, row in enumerate(X[:, None]):
        start = time.perf_counter()
        update(row)
        seconds[t] = time.perf_counter() - start
    return 1e6 * np.quantile(seconds, [0.5, 0.99])


def live(run: Any) -> Table:
    """`update` on one row at a time: the median and the 99th percentile."""
    from toral import TemporalCoordinates

    yield ["rows a turn", "Toral", "99%", "Hilbert", "99%", "ratio of medians"]
    rng, n = np.random.default_rng(0), run.size(100_000)
    for period in (25, 125, 1000):
        phase = 2 * np.pi * np.arange(n) / period + np.cumsum(rng.normal(0, 0.2 / period**0.5, n))
        X = (np.cos(phase) + rng.normal(0, 0.3, n))[:, None]
        tracker = TemporalCoordinates(1).fit(X).live()
        ours, theirs = (
            _latencies(f, X[:20_000]) for f in (tracker.update, endpoint_hilbert(period))
        )
        yield [
            f"{period:,}",
            *(f"{t:.1f} µs" for t in (*ours, *theirs)),
            f"{ours[0] / theirs[0]:.2f}×",
        ]
