"""The motion in which an angle turns at a mean speed.

In sliding windows, x = gain · f(θ) + noise has a noise covariance for each harmonic, which whitens
it in time. The chain finds the phase among all that it could be, and Gauss-Newton steps on a
banded system then sharpen it.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from toral.geometry.circle import wrap
from toral.model.chain import Chain, likeliest_step, likelihoods_of
from toral.model.noise import PRIOR_ROWS
from toral.model.series import Series, fourier_modes
from toral.model.smoothing import Smoother, likeliest_smoother
from toral.model.windows import HOPS, OVERLAP, Stretch, Windows, vertex, windows_of

MAX_HARMONICS = 32  # of a waveform: enough for a heartbeat's spike, a thirtieth of a turn
MIN_ROWS_PER_HARMONIC = 2.5  # in the period of the highest one, safely under Nyquist's frequency
SLIP_CHANCE = 1e-8  # at each window, that the phase starts afresh
WAVEFORM_VARIATION = 1e-3  # of a waveform's power, times the order: the least noise at a harmonic
MIN_LOCAL_POWER = 0.02  # of the mean power: a quieter stretch says less about the speed
MIN_TURN_CORRELATION = 0.25  # of one turn with the next, for them to show the local speed
MIN_SHRINKAGE_FACTOR = 0.1  # of a first waveform's harmonics, so that none is lost at the start
GAIN_SIGNAL_TO_NOISE = 12.0  # up to which the gain is averaged over windows
MAX_SHIFT = 0.25  # in turns, in one Gauss-Newton step, so that it cannot slip a turn
STEP_SLACK = 2.0  # times the likeliest step: some "noise" is a quick change of the rhythm itself
FULL_GAIN = 0.5  # from which a row counts in full towards the mean period
# A rhythm is a clock if all of these hold.
MIN_CLOCK_TURNS = 6  # the fewest that can show a phase to be steady
MAX_PHASOR_OVER_LENGTH = 3.0  # of their variances: 2 if noise moves it, and more if it wanders
N_DRIFT_FREQUENCIES = 4  # the slowest ones, which must not hold most of the phase's variance
MIN_COSINE_TO_TRACK = 0.5  # the straight line is the tracked angle, and not another
MIN_SWELL_RATIO = 2.0  # of the variance in length to that in angle, from which a clock has a gain
ORIGIN_VARIANCE = 0.1  # of a clock's error, relative to its slope's: the origin is a convention
_SEARCHES, _SHARPENINGS = 3, 4
_STEPS = 0.1 / 2.0 ** np.arange(7)  # of the chain, to try: turns in a hop
_TRIAL_WINDOWS, _TRIAL_STRETCHES = 4000, 12
_NODES = np.arange(1024) / 1024  # of a table of the waveform


@dataclass(frozen=True)
class Rhythm:
    period: float  # in rows
    harmonics: NDArray[np.complex128]  # (order, channels): f = Re Σ a exp 2πihθ
    precisions: NDArray[np.complex128]  # (order, channels, channels): of the noise in a window
    order: int = 1  # with `step`, of the smoother
    step: float = 0.01

    @property
    def series(self) -> Series:
        parts = np.stack([self.harmonics.real, -self.harmonics.imag], axis=1)
        coefficients = np.pad(parts.reshape(-1, parts.shape[2]), ((1, 0), (0, 0)))
        return Series(fourier_modes(1, len(self.harmonics)), coefficients)

    @property
    def peak(self) -> float:
        """The phase at which the first channel is highest."""
        return float(_NODES[self.series(_NODES[:, None])[:, 0].argmax()])

    def values(self, track: "Track") -> NDArray[np.float64]:
        """Its part of each row, read off a table of the waveform."""
        table = self.series(np.r_[_NODES, 1, 1][:, None])
        part, node = np.modf(track.phase % 1 * len(_NODES))
        below, above = table[node.astype(np.intp)], table[node.astype(np.intp) + 1]
        return np.asarray(track.gain[:, None] * (below + part[:, None] * (above - below)))

    @property
    def matched(self) -> NDArray[np.complex128]:
        """The filter that takes a window to each harmonic's term in the log-likelihood."""
        return 2 * (self.precisions @ self.harmonics[..., None])[..., 0].conj()

    @property
    def strengths(self) -> NDArray[np.float64]:
        return np.asarray((self.matched * self.harmonics).sum(axis=1).real)


@dataclass(frozen=True)
class Track:
    """For each row of a stretch."""

    phase: NDArray[np.float64]  # in turns, not wrapped
    variance: NDArray[np.float64]
    gain: NDArray[np.float64]
    rigid: bool = False

    def at(self, times: NDArray, rows: NDArray) -> "Track":
        """From values at the given times. The phase goes on at its last speed past either end."""
        speeds = np.gradient(self.phase, times) if len(times) > 1 else np.zeros(1)
        beyond = (
            np.minimum(rows - times[0], 0) * speeds[0]
            + np.maximum(rows - times[-1], 0) * speeds[-1]
        )
        phase, variance, gain = (
            np.interp(rows, times, a) for a in (self.phase, self.variance, self.gain)
        )
        return Track(phase + beyond, variance, gain, self.rigid)


def follow(
    stretches: list[Stretch],
    start: Rhythm | float,
    guides: list[NDArray] | None = None,
    shortest: float = 0,
) -> tuple[Rhythm, list[Track]]:
    """Track a known rhythm; or, given only a rough period, fit one as well.

    `guides` are phases to start from. No harmonic is fitted whose period is under `shortest` rows.
    """
    known = start if isinstance(start, Rhythm) else None
    period = start.period if isinstance(start, Rhythm) else start
    factor = max(int(period // (3 * MAX_HARMONICS)), 1)
    # A stretch of under three rows shows no speed, so it is made that long.
    coarse = [_padded(stretch.coarser(factor)) for stretch in stretches]
    centres = [np.arange(len(s)) * factor + (factor - 1) / 2 for s in coarse]
    if guides is not None:
        guides = [
            Track(g, g, g).at(np.arange(len(g), dtype=float), at).phase
            for g, at in zip(guides, centres, strict=True)
        ]
    order = int(np.clip(period / max(shortest, MIN_ROWS_PER_HARMONIC * factor), 1, MAX_HARMONICS))
    rhythm, tracks = _follow(coarse, period / factor, order, known, guides)
    tracks = [
        track.at(at, np.arange(len(stretch), dtype=float))
        for track, at, stretch in zip(tracks, centres, stretches, strict=True)
    ]
    return replace(rhythm, period=rhythm.period * factor), tracks


def without(stretches: list[Stretch], rhythm: Rhythm, tracks: list[Track]) -> list[Stretch]:
    return [
        replace(stretch, values=stretch.values - rhythm.values(track))
        for stretch, track in zip(stretches, tracks, strict=True)
    ]


def _padded(stretch: Stretch) -> Stretch:
    more = (0, max(3 - len(stretch), 0))
    return Stretch(np.pad(stretch.values, (more, (0, 0)), "edge"), np.pad(stretch.weights, more))


def _follow(
    stretches: list[Stretch],
    period: float,
    order: int,
    known: Rhythm | None,
    guides: list[NDArray] | None,
) -> tuple[Rhythm, list[Track]]:
    order = order if known is None else len(known.harmonics)
    fast = [stretch.faster_than(period) for stretch in stretches]
    phases = guides or [_at_local_speed(stretch, period, order) for stretch in fast]
    rhythm, bases = known and replace(known, period=period), phases
    for _ in range(_SEARCHES):
        windows = [windows_of(*pair, order) for pair in zip(fast, phases, strict=True)]
        rhythm = rhythm or _typical(windows, period)
        shifts, moments = _search(windows, bases, rhythm)
        phases = [
            _rows(w, w.phases + s, len(p)) for w, s, p in zip(windows, shifts, phases, strict=True)
        ]
        if known is None:
            rhythm = _estimate(windows, moments, [np.ones(len(w.masses)) for w in windows], rhythm)
    assert rhythm is not None
    tracks = [Track(phase, np.zeros(len(phase)), np.ones(len(phase))) for phase in phases]
    for _ in range(_SHARPENINGS):
        rhythm, tracks = _sharpen(stretches, tracks, rhythm, known is None)
    tracks = [_as_clock(s, track, rhythm) for s, track in zip(fast, tracks, strict=True)]
    if known is None and any(track.rigid for track in tracks):
        windows = [_about(s, track, rhythm) for s, track in zip(stretches, tracks, strict=True)]
        gains = [np.ones(len(w.masses)) for w in windows]
        harmonics = _estimate(
            windows, [np.ones((len(g), 1)) for g in gains], gains, rhythm
        ).harmonics
        rhythm = replace(rhythm, harmonics=harmonics, period=_mean_period(tracks, stretches))
    return rhythm, tracks


def _rows(windows: Windows, phases: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    """A phase for each row from one for each window. It never stops or turns back."""
    least = np.arange(len(phases)) / (HOPS * 16)
    rising = (
        np.maximum.accumulate(phases - least) + np.minimum.accumulate((phases - least)[::-1])[::-1]
    )
    return np.interp(np.arange(count), windows.times, rising / 2 + least)


def _on_grid(terms: NDArray[np.complex128], size: int) -> NDArray[np.float32]:
    """The likelihoods of shifts δ of the phase, whose logarithms are Re Σ term exp -2πihδ."""
    waves = np.exp(-2j * np.pi * np.outer(np.arange(1, terms.shape[1] + 1), np.arange(size) / size))
    table = np.stack([waves.real, -waves.imag], axis=1).reshape(-1, size)
    return likelihoods_of(np.ascontiguousarray(terms).view(float).astype("f4") @ table.astype("f4"))


def _decode(terms: NDArray[np.complex128], fresh: NDArray[np.bool_]) -> NDArray[np.complex128]:
    """The posterior mean of exp 2πihδ, under the likeliest of the chain's steps."""
    size = 32 * int(np.clip(terms.shape[1] // 6, 1, 3))
    likelihoods, some = _on_grid(terms, size), slice(_TRIAL_WINDOWS)
    chain = likeliest_step(Chain(size, 1, 0, SLIP_CHANCE), _STEPS, likelihoods[some], fresh[some])
    waves = np.exp(2j * np.pi * chain.nodes * np.arange(1, terms.shape[1] + 1))
    moments = chain.posterior(likelihoods, fresh) @ waves.view(float).astype("f4")
    return moments.astype(float).view(complex)


def _at_local_speed(stretch: Stretch, period: float, order: int) -> NDArray[np.float64]:
    """The integral of the speed at which each turn best repeats the last. It needs no waveform."""
    phase = np.arange(len(stretch)) / period
    for _ in range(2 if phase[-1] > 2 else 0):
        windows = windows_of(stretch, phase, min(order, MAX_HARMONICS // 4))
        z = windows.harmonics * np.sqrt(windows.masses)[:, None, None]
        products = np.pad(np.vecdot(z[:-HOPS], z[HOPS:]), ((HOPS // 2, HOPS // 2), (0, 0)))
        powers = uniform_filter1d(np.vecdot(z, z).real, 2 * HOPS, axis=0).clip(0)
        weights = 1 / np.arange(1, z.shape[1] + 1)
        terms = 2 * weights * products / (powers + powers.mean(axis=0) * MIN_LOCAL_POWER + 1e-300)
        moments = _decode(terms, np.zeros(len(z), bool))
        if np.vecdot(moments, products).real.sum() < MIN_TURN_CORRELATION * powers.sum():
            break  # too faint to show in two turns
        faster = np.angle(moments[:, 0]) / (2 * np.pi) * np.gradient(windows.phases)
        phase = _rows(windows, windows.phases + faster.cumsum(), len(phase))
    return phase


def _typical(windows: list[Windows], period: float) -> Rhythm:
    """The mean of whichever run of windows, short or long, is the most coherent."""
    z = np.concatenate([w.harmonics * w.masses[:, None, None] for w in windows])
    powers = np.vecdot(z, z).real.mean(axis=0) + 1e-300
    sums, best, harmonics = np.pad(z.cumsum(axis=0), ((1, 0), (0, 0), (0, 0))), -np.inf, z[0]
    for length in np.unique(np.minimum(2 * HOPS * 2 ** np.arange(16), len(z))).tolist():
        means = (sums[length::HOPS] - sums[:-length:HOPS]) / length
        coherent = np.vecdot(means, means).real
        scores = np.sqrt(coherent * length / OVERLAP / powers).clip(1).sum(axis=1)
        if scores.max() > best:
            best, harmonics = scores.max(), means[scores.argmax()]
            harmonics = (
                harmonics
                * (1 - powers * OVERLAP / length / (coherent[scores.argmax()] + 1e-300)).clip(
                    MIN_SHRINKAGE_FACTOR
                )[:, None]
            )
    # What does not repeat from turn to turn is noise.
    repeats = np.abs(np.vecdot(z[:-HOPS], z[HOPS:]).sum(axis=0)) / len(z)
    noise = (powers - repeats) / z.shape[2] + _floor(harmonics)
    return Rhythm(period, harmonics, np.eye(z.shape[2]) / noise[:, None, None] + 0j)


def _floor(harmonics: NDArray[np.complex128]) -> NDArray[np.float64]:
    """The least noise: a higher harmonic changes more with the waveform, however quiet it is."""
    power = np.vecdot(harmonics, harmonics).real.sum() / harmonics.shape[1]
    return np.asarray(WAVEFORM_VARIATION * power * (np.arange(len(harmonics)) + 1e-6) + 1e-30)


def _terms(windows: Windows, rhythm: Rhythm) -> NDArray[np.complex128]:
    terms = np.einsum("jhc,hc->jh", windows.harmonics, rhythm.matched)
    return np.asarray(terms * (windows.masses / OVERLAP)[:, None])


def _search(
    windows: list[Windows], bases: list[NDArray], rhythm: Rhythm
) -> tuple[list[NDArray], list[NDArray]]:
    """For each window, the shift of the phase, and the posterior mean of its harmonics.

    The chain is on the phase's departure from its base, whose speed is about right.
    """
    ends = np.cumsum([len(w.masses) for w in windows])
    ahead = np.concatenate(
        [
            w.phases - np.interp(w.times, np.arange(len(b)), b)
            for w, b in zip(windows, bases, strict=True)
        ]
    )
    waves = np.exp(2j * np.pi * np.outer(ahead, np.arange(1, len(rhythm.harmonics) + 1)))
    terms = np.concatenate([_terms(w, rhythm) for w in windows]) * waves
    moments = _decode(terms, np.isin(np.arange(ends[-1]), ends))
    # A waveform of only every m-th harmonic tells the phase up to 1/m, and the rest is continuity.
    m = max(int(np.gcd.reduce(np.flatnonzero(rhythm.strengths > 0) + 1)), 1)
    parts = (np.split(values, ends[:-1]) for values in (moments[:, m - 1], ahead))
    shifts = [
        np.unwrap(np.angle(now)) / (2 * np.pi * m) - before
        for now, before in zip(*parts, strict=True)
    ]
    return shifts, np.split(moments * waves.conj(), ends[:-1])


def _estimate(
    windows: list[Windows], moments: list[NDArray], gains: list[NDArray], rhythm: Rhythm
) -> Rhythm:
    """The waveform and the noise, given the posterior of each window's shift."""
    z, masses = (
        np.concatenate([w.harmonics for w in windows]),
        np.concatenate([w.masses for w in windows]),
    )
    gain, total = np.concatenate(gains), masses.sum() + 1e-300
    size, count = masses @ gain**2 / total + 1e-300, total / OVERLAP
    harmonics = np.einsum(
        "jh,jhc->hc", np.concatenate(moments).conj() * (masses * gain)[:, None], z
    )
    harmonics /= total * size
    by_harmonic = z.transpose(1, 2, 0)
    noise = (by_harmonic * (masses / total)) @ by_harmonic.conj().mT
    noise -= size * harmonics[:, :, None] * harmonics.conj()[:, None, :]
    width, spent = z.shape[2], PRIOR_ROWS / (count + PRIOR_ROWS)
    level = np.linalg.trace(noise).real.clip(0) / width + 1e-30
    precisions = np.linalg.inv(
        ((1 - spent) * noise + (spent * level + _floor(harmonics))[:, None, None] * np.eye(width))
        * (1 + 1 / count)
    )
    # A harmonic that chance could give would lock the phase to noise.
    strengths = replace(rhythm, harmonics=harmonics, precisions=precisions).strengths / 2 * count
    kept = (1 - 2 * width / (strengths + 1e-300)).clip(0)
    kept[strengths.argmax()] = 1
    return replace(rhythm, harmonics=harmonics * kept[:, None], precisions=precisions)


def _about(stretch: Stretch, track: Track, rhythm: Rhythm) -> Windows:
    """Windows of the residuals, with the waveform added back, so that none leaks at an edge."""
    left = stretch.values - rhythm.values(track)
    fast = replace(stretch, values=left).faster_than(rhythm.period)
    windows = windows_of(fast, track.phase, len(rhythm.harmonics))
    gain = np.interp(windows.times, np.arange(len(stretch)), track.gain)
    return replace(windows, harmonics=windows.harmonics + gain[:, None, None] * rhythm.harmonics)


def _sharpen(
    stretches: list[Stretch], tracks: list[Track], rhythm: Rhythm, fitting: bool
) -> tuple[Rhythm, list[Track]]:
    speeds, strengths = 2 * np.pi * np.arange(1, len(rhythm.harmonics) + 1), rhythm.strengths
    windows = [_about(s, track, rhythm) for s, track in zip(stretches, tracks, strict=True)]
    span = 2 * int(HOPS + min(GAIN_SIGNAL_TO_NOISE * OVERLAP / (strengths.sum() + 1e-9), 1e6)) + 1
    gains, readings = [], []
    for w in windows:
        terms, masses = _terms(w, rhythm), w.masses / OVERLAP
        sums = uniform_filter1d(
            np.c_[terms.real.sum(axis=1), masses], span, axis=0, mode="constant"
        )
        gains.append((sums[:, 0] / (sums[:, 1].clip(1e-9) * strengths.sum() + 1e-300)).clip(0))
        bend = masses * gains[-1] * (strengths @ speeds**2) + 1e-300
        shifts = np.clip(terms.imag @ speeds / bend, -MAX_SHIFT, MAX_SHIFT)
        readings.append((w.phases + shifts - w.times / rhythm.period, bend * gains[-1]))
    smoother = Smoother(rhythm.order, rhythm.step)
    if fitting:
        some = slice(_TRIAL_WINDOWS)
        smoother = likeliest_smoother(
            [(y[some] - y[0], p[some]) for y, p in readings[:_TRIAL_STRETCHES]]
        )
        smoother = replace(smoother, step=STEP_SLACK * smoother.step)
    moments, moved = [], []
    for w, (y, precisions), gain, stretch in zip(windows, readings, gains, stretches, strict=True):
        path, variance = smoother(y - y[0], precisions)
        phases, rows = path + y[0] + w.times / rhythm.period, np.arange(len(stretch))
        moments.append(
            np.exp(1j * np.outer(phases - w.phases, speeds) - np.outer(variance, speeds**2 / 2))
        )
        # The noise's floor and the slack steps are cautious, so the readings' scatter counts too.
        freedom = max(len(y) / OVERLAP - precisions @ variance, len(y) / OVERLAP / 4)
        scatter = (precisions @ (y - y[0] - path) ** 2 + 1) / (freedom + 1)
        variance = variance * np.sqrt(min(scatter, 1))
        moved.append(
            Track(
                _rows(w, phases, len(rows)),
                *(np.interp(rows, w.times, a) for a in (variance, gain)),
            )
        )
    if fitting:
        rhythm = _estimate(windows, moments, gains, rhythm)
        period = _mean_period(moved, stretches)
        rhythm = replace(rhythm, period=period, order=smoother.order, step=smoother.step)
    return rhythm, moved


def _mean_period(tracks: list[Track], stretches: list[Stretch]) -> float:
    """Over the rows in which the rhythm is there."""
    weights = (
        np.concatenate(
            [
                s.weights * t.gain.clip(1e-6, FULL_GAIN)
                for s, t in zip(stretches, tracks, strict=True)
            ]
        )
        + 1e-12
    )
    return float(weights.sum() / (weights @ np.concatenate([np.gradient(t.phase) for t in tracks])))


def _as_clock(stretch: Stretch, track: Track, rhythm: Rhythm) -> Track:
    """A straight line in place of the track, if what bends it is only added to a steady cycle.

    Noise, and another rhythm of close period, move a phasor as much in length as in angle, and
    about a fixed point. A phase that wanders leaves the length alone, or does not come back.
    """
    rows = np.arange(len(stretch))
    windows = windows_of(stretch, rows / rhythm.period, len(rhythm.harmonics))
    if windows.masses.sum() < MIN_CLOCK_TURNS * HOPS:
        return track
    lead = int(np.argmax(np.vecdot(rhythm.harmonics, rhythm.harmonics).real))
    phasors, count = _terms(windows, rhythm)[:, lead], len(windows.masses)
    spectrum = np.abs(np.fft.fft(phasors, size := 2 ** int(np.log2(count) + 4)))
    top = int(spectrum.argmax())
    offset = float(wrap((top + vertex(*spectrum[[top - 1, top, (top + 1) % size]])) / size))
    phasors = phasors * np.exp(-2j * np.pi * offset * np.arange(count))
    moves = (phasors / (phasors.mean() + 1e-300) - windows.masses / windows.masses.mean())[
        HOPS:-HOPS
    ]
    power, lengths = np.mean(np.abs(moves) ** 2), np.abs(1 + moves).var()
    slow = np.abs(np.fft.rfft(moves.imag)) ** 2
    if (
        power > MAX_PHASOR_OVER_LENGTH * lengths
        or moves.imag.var() > 1
        or slow[:N_DRIFT_FREQUENCIES].sum() > slow[N_DRIFT_FREQUENCIES:].sum()
    ):
        return track
    line = rows / rhythm.period + offset * rows / (windows.times[1] * (lead + 1))
    # Of the phases that give the loudest harmonic its angle, that which is nearest to the track.
    start = (np.angle(phasors.mean()) / (2 * np.pi) + np.arange(lead + 1)) / (lead + 1)
    mean = np.exp(2j * np.pi * (track.phase - line)) @ track.gain
    if abs(mean) < MIN_COSINE_TO_TRACK * track.gain.sum():
        return track
    line += start[np.argmax((mean * np.exp(-2j * np.pi * start)).real)]
    # The error of a line whose origin is a convention, under the noise at the slowest frequencies.
    variance = np.median(slow[1:9]) / np.log(2) / (2 * np.pi * (lead + 1) * len(moves)) ** 2
    unseen = (1 - stretch.weights) * track.variance  # in a gap, the clock is only assumed
    swells = moves.real.var() > MIN_SWELL_RATIO * moves.imag.var()
    gain = track.gain if swells else np.ones(len(rows))
    return Track(
        line,
        variance * (ORIGIN_VARIANCE + 12 * (rows / len(rows) - 1 / 2) ** 2) + unseen,
        gain,
        True,
    )
