"""Does the recording repeat itself, over too few turns to make a spectral peak?

The statistic is the correlation at a lag, of all the channels together and without what is slower
than that lag. The null is noise that favours no period: its spectrum is the data's own, made
non-increasing by isotonic regression. It is simulated by surrogates (Theiler et al. 1992), which
permute the whitened rows, so that outliers and steps are as large as in the data. Each lag is
standardised by the surrogates, and the largest is taken. Segments pool their correlations.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct, idct
from scipy.optimize import isotonic_regression

from toral.model.observations import Observations
from toral.runtime.kernels import kernel
from toral.runtime.threads import parallel_map
from toral.search.evidence.monte_carlo import monte_carlo_p_value

N_BINS = 192  # into which the longest segment is averaged: about eight in the shortest turn
MIN_TURNS = 2.3  # in the longest segment: two lags then overlap by more than a turn
MAX_TURNS = 25  # more make a spectral peak
MIN_LAG = 3  # in bins
MIN_CORRELATION = 0.25  # under this, one turn says too little of the next to give a phase
MAX_SHARE_OF_HALF_TURN = 0.85  # of the correlation: three equal events put half of it in each
RUNGS_PER_OCTAVE = 3  # of lags that share one high-pass filter
MAX_POOLED_SERIES = 32  # segments times channels: chance then stays far under MIN_CORRELATION
_SURROGATES_IN_PART, _PARTS_IN_BATCH, _MAX_BATCHES = 100, 2, 5


@dataclass(frozen=True)
class Repetition:
    period: float  # in rows
    p_value: float


def best_repetition(
    segments: Observations, shortest: float = 0, longest: float = np.inf, enough: float = 0
) -> Repetition | None:
    """Among periods in that range. None if there is no room for one, or nothing repeats at all.

    A p-value as low as is `enough` is made no more precise.
    """
    factor, trials, lags, allowed = _lags(segments, shortest, longest)
    if len(lags) < 3:
        return None
    observed = _fisher_z(trials, lags)
    if not (_local_maxima(observed) & allowed).any():
        return None

    def simulated(batch: int) -> NDArray[np.float64]:
        parts = range(batch * _PARTS_IN_BATCH, (batch + 1) * _PARTS_IN_BATCH)
        return np.vstack(parallel_map(lambda j: _fisher_z(_surrogates(trials, j), lags), parts))

    first = simulated(0)
    mean, spread = first.mean(axis=0), first.std(axis=0) + 1e-9

    def scores(z: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.where(_local_maxima(z) & allowed, (z - mean) / spread, -np.inf)

    def null(batch: int) -> NDArray[np.float64]:
        return np.asarray(-scores(simulated(batch) if batch else first).max(axis=1))

    own = scores(observed)[0]
    lag = int(lags[own.argmax()])
    if _is_one_coincidence(trials, lag):
        return Repetition(lag * factor, 1.0)
    return Repetition(lag * factor, monte_carlo_p_value(-own.max(), null, _MAX_BATCHES, enough))


def strongest_lag(segments: Observations, shortest: float, longest: float) -> float:
    """In rows, at which the correlation is highest; 0 if nothing repeats. It makes no test."""
    factor, trials, lags, allowed = _lags(segments, shortest, longest)
    if len(lags) < 3:
        return 0
    observed = _fisher_z(trials, lags)
    tops = observed * (_local_maxima(observed) & allowed)
    return float(lags[tops.argmax()] * factor * tops.any())


def _lags(
    segments: Observations, shortest: float, longest: float
) -> tuple[int, list[NDArray[np.float32]], NDArray[np.intp], NDArray[np.bool_]]:
    """The rows in a bin; the binned segments; the lags, in bins; and those in the range."""
    factor = -(-segments.longest // N_BINS)
    trials = _binned(segments, factor)
    n_bins = max(trial.shape[2] for trial in trials)
    lags = np.arange(max(MIN_LAG, n_bins // MAX_TURNS) - 1, int(n_bins / MIN_TURNS) + 2)
    allowed = (shortest <= (lags + 1 / 2) * factor) & ((lags - 1 / 2) * factor <= longest)
    return factor, trials, lags, allowed


def has_many_turns(segments: Observations) -> bool:
    """Whether the segments together hold enough turns for a spectral peak, at any lag."""
    return MIN_TURNS * segments.n_rows > MAX_TURNS * segments.longest


def _is_one_coincidence(trials: list[NDArray[np.float32]], lag: int) -> bool:
    """Whether the correlation comes from one half turn, as when a single event happens twice."""
    fast = (_high_pass(dct(trial), lag)[0] for trial in trials if trial.shape[2] > lag)
    sums = np.concatenate(
        [(values[:, lag:] * values[:, :-lag]).sum(axis=0) for values in fast]
    ).cumsum()
    half = max(lag // 2, 1)
    return bool(
        (sums - np.r_[np.zeros(half), sums[:-half]]).max() > MAX_SHARE_OF_HALF_TURN * sums[-1]
    )


def _high_pass(cosines: NDArray[np.float32], period: float) -> NDArray[np.float32]:
    """From a cosine transform: the rows less their moving average of one period, taken twice."""
    n = cosines.shape[-1]
    gain = 1 - np.sinc(np.arange(n) / (2 * n) * period) ** 2
    return np.asarray(idct(cosines * gain.astype(np.float32)))


def _binned(segments: Observations, factor: int) -> list[NDArray[np.float32]]:
    """The longest few, as stacks (1, channels, bins) without their trends."""
    count = max(MAX_POOLED_SERIES // segments.values.shape[1], 1)
    longest = np.argsort(-segments.runs.lengths, kind="stable")[:count].tolist()
    first, *others = (segments.only(run).coarser(factor).values.T[None] for run in longest)
    stacks = [first, *(stack for stack in others if stack.shape[2] > MIN_LAG)]
    return [_detrended(stack).astype(np.float32) for stack in stacks]


def _detrended(values: NDArray) -> NDArray:
    ramp = np.linspace(-1, 1, values.shape[-1], dtype=values.dtype)
    trend = (values @ ramp / (ramp @ ramp))[..., None] * ramp
    return np.asarray(values - values.mean(axis=-1, keepdims=True) - trend)


def _surrogates(trials: list[NDArray[np.float32]], seed: int) -> list[NDArray[np.float32]]:
    rng, surrogates = np.random.default_rng(seed), []
    for trial in trials:
        cosines = dct(trial[0], norm="ortho")
        power = [isotonic_regression(row[1:] ** 2, increasing=False).x for row in cosines]
        amplitudes = np.pad(np.sqrt(power), ((0, 0), (1, 0))).astype(np.float32)
        white = idct(cosines * (amplitudes > 0) / (amplitudes + 1e-30), norm="ortho")
        orders = rng.permuted(np.tile(np.arange(white.shape[1]), (_SURROGATES_IN_PART, 1)), axis=1)
        permuted = white[:, orders].swapaxes(0, 1)
        surrogates.append(_detrended(idct(dct(permuted, norm="ortho") * amplitudes, norm="ortho")))
    return surrogates


def _fisher_z(trials: list[NDArray[np.float32]], lags: NDArray[np.intp]) -> NDArray[np.float64]:
    """Of the correlation at each lag (columns), for each recording of the stacks (rows)."""
    sums = np.zeros((3, len(trials[0]), len(lags)))
    rungs = np.floor(RUNGS_PER_OCTAVE * np.log2(lags))
    for trial in trials:
        n, cosines = trial.shape[2], dct(trial)
        for rung in np.unique(rungs[lags < n]):
            columns = np.flatnonzero((rungs == rung) & (lags < n))
            fast = np.ascontiguousarray(_high_pass(cosines, lags[columns].mean()).mT)
            flat, shifts = fast.reshape(len(fast), -1), lags * fast.shape[2]
            _add_lagged_products(flat, shifts, columns, sums)
    products, earlier, later = sums
    correlations = products / np.sqrt(earlier * later + 1e-60)
    return np.asarray(np.arctanh(correlations.clip(1e-6 - 1, 1 - 1e-6)))


@kernel
def _add_lagged_products(rows: NDArray, shifts: NDArray, columns: NDArray, sums: NDArray) -> None:
    """For each row and shift: of the earlier values with the later, and of each with itself."""
    for i, row in enumerate(rows):
        for column in columns:
            later = row[shifts[column] :]
            product = earlier_energy = later_energy = np.float32(0)
            for t in range(len(later)):
                product += row[t] * later[t]
                earlier_energy += row[t] * row[t]
                later_energy += later[t] * later[t]
            for j, total in enumerate((product, earlier_energy, later_energy)):
                sums[j, i, column] += total


def _local_maxima(z: NDArray[np.float64]) -> NDArray[np.bool_]:
    middle = z[:, 1:-1]
    tops = (middle >= z[:, :-2]) & (middle >= z[:, 2:]) & (middle > np.arctanh(MIN_CORRELATION))
    return np.pad(tops, ((0, 0), (1, 1)))
