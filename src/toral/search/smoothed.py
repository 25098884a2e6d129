"""The proposer of angles that wander: the search for unordered points, on smoothed rows."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from toral.geometry.neighbors import nearest
from toral.model import thresholds
from toral.model.course import Course
from toral.model.series import fit_series, fourier_modes
from toral.model.space import principal_space
from toral.model.wandering import MOST_ANGLES
from toral.model.windows import Stretch
from toral.search.candidates import Candidate
from toral.search.choice import guesses, search
from toral.search.choices import Choices
from toral.search.flaws import FILLED, bulges
from toral.search.planes import whitened
from toral.search.sample import Draw, sample_of
from toral.search.unordered import reduced

ONE_PASS = "the rows go round less than twice, as a path may by chance"
_WIDTHS = 2.0 ** np.arange(-1, 6)  # in rows


def time_scale(values: NDArray) -> float:
    """The width of the Gaussian with which a row's neighbours in time predict it best."""
    some = np.asarray(values[: 2**20 // values.shape[1] + 100], np.float32)

    def error(width: float) -> float:
        own = (
            1
            / np.exp(
                -0.5 * (np.arange(-int(4 * width + 0.5), int(4 * width + 1.5)) / width) ** 2
            ).sum()
        )
        return float(
            np.square(some - gaussian_filter1d(some, width, axis=0)).sum() / (1 - own) ** 2
        )

    return float(min(_WIDTHS[: max(int(np.log2(len(some) / thresholds.FEWEST)), 1)], key=error))


def smoothed(
    values: NDArray, width: float, poisson: bool, rows: NDArray[np.intp]
) -> NDArray[np.float64]:
    """The given rows. Counts are evened out among the cells, and each row gets unit length, since
    a whole population waxes and wanes."""
    offsets = np.arange(-int(3 * width), int(3 * width) + 1)
    taps = np.exp(-0.5 * (offsets / width) ** 2)
    points = np.zeros((len(rows), values.shape[1]))
    for offset, tap in zip(offsets, taps / taps.sum(), strict=True):
        points += tap * values[np.clip(rows + offset, 0, len(values) - 1)]
    if not poisson:
        return points
    points = np.sqrt(points) - np.sqrt(points).mean(axis=0)
    points /= points.std(axis=0) + np.median(points.std(axis=0)) / 2 + 1e-9
    if np.count_nonzero(points.any(axis=0)) < thresholds.CHANNELS:  # it would make a ring of a blob
        return points
    return points / (np.linalg.norm(points, axis=1, keepdims=True) + 1e-9)


class Rings:
    """The search among smoothed rows, taken as far apart as the smoothing is wide."""

    def __init__(
        self,
        values: NDArray,
        weights: NDArray,
        fresh: NDArray[np.bool_],
        poisson: bool,
        choices: Choices,
        tests: int,
    ) -> None:
        self.width = time_scale(np.sqrt(values[: 2**15]) if poisson else values)
        rows = np.arange(
            0, len(values), max(int(self.width), 1, len(values) // (4 * thresholds.SAMPLED))
        )
        self.rows = rows = rows[weights[rows] >= weights[rows].max() / 2]
        self._stretches = fresh.cumsum()[rows]
        points = smoothed(values, self.width, poisson, rows)
        drawn = np.random.default_rng(choices.seed).permutation(len(rows))[: thresholds.SAMPLED]
        self._sample = sample = sample_of(points, Draw(drawn, drawn[:0]))
        placed, known = (
            p[:, : thresholds.CHANNELS] for p in (sample.space(points), sample.graph.points)
        )
        self._around = nearest(placed, known, 3)[0]
        self._around[sample.rows[: len(known)]] = np.arange(len(known))[:, None]
        self._choices = replace(choices, count=min(choices.count or MOST_ANGLES, MOST_ANGLES))
        self._found = search(sample, self._choices, tests, self._reviewed)
        self.real = reduced(self._found.circles[:MOST_ANGLES], sample)
        self.rejected = self._found.rejected

    def guesses(self, count: int) -> list[Candidate]:
        return guesses(self._found, count, self._choices)

    def turns(self, circles: list[Candidate], count: int) -> NDArray[np.float64]:
        """The angles of each of so many rows of the series: those of the nearest in `rows`."""
        nearby = np.searchsorted((self.rows[1:] + self.rows[:-1]) / 2, np.arange(count))
        return np.column_stack([self._turns(circle) for circle in circles])[nearby]

    def period(self, circle: Candidate) -> float | None:
        """The mean rows in a turn, if the angle never goes a whole turn back, and mostly on."""
        moves = self._crossings(circle)[1]
        net = moves.cumsum() * np.sign(moves.sum())
        back = np.maximum.accumulate(net) - net
        if back.max(initial=0) >= 3 or abs(moves.sum()) <= thresholds.PREDICTED * len(moves):
            return None
        return float(3 * np.median(np.diff(self.rows)) * len(self.rows) / abs(moves.sum()))

    def _crossings(self, circle: Candidate) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Each third of the circle that the angle crosses, and which way."""
        sixths = np.floor(self._turns(circle) * 6).astype(np.intp) % 6
        # From one even sixth to the next, so that jitter at one border is no crossing.
        marks, stretches = sixths[sixths % 2 == 0] // 2, self._stretches[sixths % 2 == 0]
        moves = ((np.diff(marks) + 1) % 3 - 1) * (np.diff(stretches) == 0)
        return np.where(moves == 1, marks[:-1], marks[1:])[moves != 0], moves[moves != 0]

    def _reviewed(self, circle: Candidate) -> Candidate:
        """With the p-value of as many rows as are independent."""
        crossed, points = self._crossings(circle)[0], self._sample.graph.points
        if np.bincount(crossed, minlength=3).min() < 2:
            return replace(circle, flaw=ONE_PASS)
        if circle.plane is None:  # at most, each pass has missed the hole once
            return replace(circle, p_value=max(circle.p_value, (2 / 3) ** (len(crossed) / 3)))
        order, turns = np.argsort(self._sample.rows[: len(points)]), circle.turns[:, None]
        radii = np.linalg.norm(circle.plane, axis=1, keepdims=True)
        left = (radii - fit_series(radii, turns, fourier_modes(1, 5))(turns))[order, 0]
        lagged = np.array([left[lag:] @ left[:-lag] for lag in range(1, len(left) // 8 + 1)])
        lasting = 1 + 2 * lagged[np.minimum.accumulate(lagged) > 0].sum() / (left @ left + 1e-300)
        chance = max(circle.p_value, 1e-300) ** (1 / lasting)
        # A few passes may leave the middle of a sheet thin by chance, but not in the ring's plane.
        return replace(circle, p_value=float(chance), flaw=FILLED * bulges(circle, points))

    def _turns(self, circle: Candidate) -> NDArray[np.float64]:
        return np.angle(np.exp(2j * np.pi * circle.turns)[self._around].sum(axis=1)) / (2 * np.pi)


def shape_of(course: Course, rows: NDArray, width: float, periods: NDArray[np.float64]) -> NDArray:
    """A point for each row, in which a shape may show. It owes the angles only their periods."""
    rows = course.channels.filled(rows)[0]
    values, times, parts = course.channels(rows), np.arange(len(rows)), []
    if np.isnan(periods).any() and course.walk is not None:
        poisson, rank = course.walk.counts, course.walk.chain.rank
        points = smoothed(rows if poisson else values, width, poisson, times)
        white = whitened(
            principal_space(points[:: len(points) // thresholds.SAMPLED + 1])(points)[:, : 3 * rank]
        )
        lengths = np.linalg.norm(white, axis=1, keepdims=True) + 1e-9
        parts.append(
            white / lengths * np.sqrt(rank) if poisson and rank > 1 else white / lengths.mean()
        )
    for period in periods[~np.isnan(periods)].tolist():
        band = Stretch(values[:, :2], np.ones(len(values))).faster_than(period).values
        band = gaussian_filter1d(band, min(period / 8, 100), axis=0)
        # The window spans the beat with any other rhythm, in steps that no period divides.
        apart = np.abs(1 / periods - 1 / period)
        span = max(2 * period, 1 / apart[apart > 0].min(initial=np.inf))
        lags = np.rint(span * (np.arange(24) * (5**0.5 - 1) / 2 % 1 - 0.5)).astype(np.intp)
        window = np.hstack([band[np.clip(times + lag, 0, len(times) - 1)] for lag in lags])
        parts.append(window / (np.sqrt(window.var(axis=0).sum()) + 1e-300))
    return np.hstack(parts or [values])
