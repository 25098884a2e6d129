"""Find the angles that turn, one at a time, each in what the earlier ones leave."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.model import thresholds
from toral.model.series import fourier_modes
from toral.model.turning import Rhythm, Track, follow, without
from toral.model.windows import OVERLAP, Stretch, windows_of
from toral.search.peaks import Peak, bands_of
from toral.search.periods import fundamental, likeliest_period, repetition

_TRIES = 12  # peaks


@dataclass(frozen=True, eq=False)
class Turning:
    rhythm: Rhythm
    tracks: list[Track]
    p_value: float
    repetition: float  # the autocorrelation at one period
    variance: float  # that it explains
    pinned: float | None = None  # the period that the user gave

    @property
    def phase(self) -> NDArray[np.float64]:
        return np.concatenate([track.phase for track in self.tracks])


class RhythmSearch:
    """`left` is what the rhythms that were `found` leave of the data."""

    def __init__(self, stretches: list[Stretch], tests: int, floor: float) -> None:
        """One of so many `tests` that share alpha. What is faint beside the `floor` is left out."""
        self._tests, self._floor, self._bands = tests, floor, bands_of(stretches, tests)
        self.left, self.found, self._whole = stretches, list[Turning](), True

    @property
    def strongest(self) -> Turning:
        return max(self.found, key=lambda turning: turning.variance)

    def restart(self, left: list[Stretch]) -> None:
        """Look again in what other angles leave. They leave false peaks, so the bands stay."""
        self.left, self.found, self._whole = left, [], False

    def run(self, periods: list[float], alpha: float, further: bool) -> None:
        """Take the given periods; then, if `further`, each real rhythm until the rest are faint."""
        for period in periods:
            self._pin(period, alpha)
        tried: list[Peak] = []
        for _ in range(_TRIES if further else 0):
            peaks = self._bands.peaks(self.left, alpha)
            while peaks and self._is_known(peaks[0], tried):
                peaks.pop(0)
            least = thresholds.FAINT * max([self._floor, *(t.variance for t in self.found)])
            if not peaks or peaks[0].excess < least:
                return
            tried.append(peaks[0])
            turning = self._tracked(*fundamental(self.left, peaks), peaks[0].p_value)
            turning = self._reduced(turning)
            if turning.variance > least and not any(ratio(old, turning) for old in self.found):
                self.take(turning)

    def at(self, period: float) -> Turning:
        """The rhythm near a given period."""
        spread = thresholds.ROUGH
        near = [p for p in self._bands.peaks(self.left, 1) if abs(p.period / period - 1) < spread]
        lag, repeats = repetition(self.left, period, spread)
        peak = min(near, key=lambda p: abs(np.log(p.period / period)), default=None)
        return self._tracked(peak.period if peak else lag, repeats, None, whole=False)

    def _pin(self, period: float, alpha: float) -> None:
        """Take the rhythm nearest to the period. A louder line close to it is taken out first."""

        def distance(turning: Turning) -> float:
            return abs(turning.rhythm.period / period - 1) + (turning.pinned is not None)

        options = [turning for turning in self.found if distance(turning) < thresholds.ROUGH]
        while len(options) < _TRIES // 3 and all(
            distance(t) > thresholds.SAME_PERIOD for t in options
        ):
            turning = self.at(period)
            if options and turning.p_value > alpha:
                break
            options.append(self.take(turning))
            if not turning.tracks[0].rigid:
                break
        nearest = min(options, key=distance)
        self.found[self.found.index(nearest)] = replace(nearest, pinned=period)

    def nearest_miss(self) -> tuple[float, float]:
        """The period and the p-value of the best peak."""
        best = min(self._bands.peaks(self.left, 1), key=lambda peak: peak.p_value, default=None)
        return (np.nan, 1.0) if best is None else (best.period, best.p_value)

    def guess(self) -> Turning:
        return self._tracked(*likeliest_period(self.left), None)

    def take(self, turning: Turning) -> Turning:
        self.found.append(turning)
        self.left = without(self.left, turning.rhythm, turning.tracks)
        if self._whole and all(track.rigid for found in self.found for track in found.tracks):
            self._bands = bands_of(
                self.left, self._tests
            )  # a line leaves no notch, and hid any close to it
        return turning

    def _tracked(
        self, period: float, repeats: float, p_value: float | None, whole: bool = True
    ) -> Turning:
        # A harmonic near a faster rhythm would lock on to what is left of it.
        faster = [
            t.rhythm.period
            for t in self.found
            if t.rhythm.period < period and not t.tracks[0].rigid
        ]
        rhythm, tracks = follow(self.left, period, None, 1.5 * max(faster, default=0))
        while whole and (
            times := _longer_cycle(without(self.left, rhythm, tracks), rhythm, tracks)
        ):
            rhythm, tracks = follow(
                self.left, rhythm.period * times, [t.phase / times for t in tracks]
            )
        if p_value is None:
            n = sum(map(len, self.left))
            p_value = min(
                self._bands.p_value(rhythm.period / h, n) for h in range(1, thresholds.LOCKED)
            )
        gain = np.concatenate([track.gain for track in tracks])
        variance = np.square(np.abs(rhythm.harmonics)).sum() / 2 * np.square(gain).mean()
        return Turning(rhythm, tracks, p_value, repeats, float(variance))

    def _reduced(self, turning: Turning) -> Turning:
        """The slow beat with a known rhythm instead, if that explains more: a sideband's source."""
        for known in self.found:
            times = max(round(known.rhythm.period / turning.rhythm.period), 1)
            speed = 1 / turning.rhythm.period - times / known.rhythm.period
            beat = np.sign(speed) * (turning.phase - times * known.phase)
            if not 2 / len(beat) < abs(speed) < 1 / known.rhythm.period / thresholds.LOCKED:
                continue
            values = np.vstack([stretch.values for stretch in self.left])
            phasor = np.exp(2j * np.pi * beat) @ (values - values.mean(axis=0)) / len(beat)
            if 2 * np.vdot(phasor, phasor).real > turning.variance:
                return self._tracked(1 / abs(speed), turning.repetition, turning.p_value)
        return turning

    def _is_known(self, peak: Peak, tried: list[Peak]) -> bool:
        """Whether it was tried, or lies at a harmonic of known rhythms or a sideband of two."""
        speeds = np.array([1 / turning.rhythm.period for turning in self.found])
        known = [1 / old.period for old in tried]
        if len(speeds):
            modes = fourier_modes(len(speeds), thresholds.HARMONICS // len(speeds) ** 2 + 3)
            known += np.abs(modes @ speeds).tolist()
        # A slow change of the waveform splits its harmonics.
        split = any(
            1.5 < m < thresholds.LOCKED + 0.5 and abs(m / round(m) - 1) < thresholds.SAME_PERIOD
            for m in 1 / speeds / peak.period
        )
        return split or any(abs(speed * peak.period - 1) < 2 * peak.spread for speed in known)


def ratio(slow: Turning, fast: Turning) -> int | None:
    """How many turns of one angle are locked to each of another, if any are."""
    times = round(slow.rhythm.period / fast.rhythm.period)
    coherence = abs(np.exp(2j * np.pi * (fast.phase - times * slow.phase)).mean())
    return times if 0 < times <= thresholds.HARMONICS and coherence > thresholds.PREDICTED else None


def _longer_cycle(left: list[Stretch], rhythm: Rhythm, tracks: list[Track]) -> int | None:
    """The number of turns after which the whole pattern repeats, if that is two or three."""
    own = np.square(np.abs(rhythm.harmonics)).sum()
    for times in range(2, thresholds.LOCKED):
        factor = max(int(rhythm.period // thresholds.HARMONICS), 1)
        power = rows = 0.0
        order = int(np.clip(0.4 * times * rhythm.period, 1, 4 * times))
        for stretch, track in zip(left, tracks, strict=True):
            if track.phase[-1] - track.phase[0] < thresholds.LOCKED * times:
                continue
            fast = stretch.coarser(factor).faster_than(times * rhythm.period / factor)
            windows = windows_of(fast, track.phase[::factor] / times, order)
            z = windows.harmonics[:, np.arange(1, order + 1) % times > 0]
            coherent = np.square(np.abs(z.mean(axis=0)))
            noise = z.var(axis=0) * OVERLAP / len(z)
            power += len(z) * (coherent * (coherent > thresholds.COHERENT * noise)).sum()
            rows += len(z)
        if power > thresholds.FAINT * own * rows > 0:
            return times
    return None
