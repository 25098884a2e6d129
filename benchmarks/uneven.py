"""Series at uneven times: thinned recordings, noise at surveys' times, and simulated rhythms."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from cases import Case, raw
from draws import alarms, each
from joblib import Parallel, delayed
from scipy.ndimage import gaussian_filter1d
from sections import Table
from series import RHYTHMS, heading_calcium, without_cycles
from shapes import TURN, Rng, log_uniform

from toral import TemporalCoordinates

KEPT_SHARE = 0.3
PERIOD_TOLERANCE = 0.03  # relative
MAX_DRIFT = 0.25  # in turns over the whole record, for a period to be right

Uneven = tuple[np.ndarray, np.ndarray, np.ndarray]  # times, rows, and their angles


def _periods(case: Case, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
    warnings.simplefilter("ignore")
    groups = None if case.groups is None else case.groups[rows]
    return TemporalCoordinates(n_jobs=1).fit(case.points[rows], groups=groups, times=times).periods_


def _thinned(case: Case, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows = np.arange(len(case.points))
    kept = rows[np.random.default_rng(seed).random(len(rows)) < KEPT_SHARE]
    evenly = rows[np.diff(np.floor(rows * KEPT_SHARE), prepend=-1) > 0]
    return (
        _periods(case, rows, rows),
        _periods(case, kept, kept),
        _periods(case, evenly, np.arange(len(evenly))) / KEPT_SHARE,
    )


def thinned(options: argparse.Namespace) -> Table:
    """The even recordings, with seven rows in ten dropped at random. Periods are in rows.

    A recording keeps its period if that of the whole one's first angle is found again within 3%.
    The control keeps as many rows at an even spacing, and so shows what fewer rows alone cost.
    """
    yield ["Case", "Rows kept", "Whole", "Thinned", "Kept", "Control"]
    cases = [case for case in raw(options.data) if case.rate] if options.data else []
    results = Parallel(-1)(delayed(_thinned)(case, options.seed) for case in cases)
    verdicts = []
    for case, (whole, found, control) in zip(cases, results, strict=True):
        if not len(whole) and not len(found):
            continue
        first = whole[0] if len(whole) else np.inf
        are_kept = [
            np.isclose(periods, first, PERIOD_TOLERANCE, equal_nan=True).any()
            for periods in (found, control)
        ]
        verdicts += [are_kept] if len(whole) else []
        cells = (", ".join(f"{p:.4g}".replace("nan", "wanders") for p in f) for f in (whole, found))
        yield [
            case.name,
            f"{KEPT_SHARE * len(case.points):,.0f}",
            *cells,
            *("yes" if is_kept else "no" for is_kept in are_kept),
        ]
    yield ["all", "", "", "", *(f"{n} of {len(verdicts)}" for n in np.sum(verdicts, axis=0))]


def survey_times(rng: Rng, folder: Path | None = None) -> np.ndarray:
    """In days: those of a real light curve, or else of nights in a few observing seasons."""
    if paths := sorted(folder.glob("uneven/*.npz")) if folder else []:
        with np.load(paths[rng.integers(len(paths))]) as file:
            return np.sort(file["times"])
    nights = np.arange(365 * rng.integers(3, 10))
    nights = rng.choice(
        nights[nights % 365 < rng.uniform(100, 220)], int(log_uniform(rng, 50, 250))
    )
    return np.sort(nights + rng.uniform(-0.12, 0.12, len(nights)))


def _damped_random_walk(rng: Rng, times: np.ndarray, time_scale: float) -> np.ndarray:
    values, kept = rng.normal(size=len(times)), np.exp(-np.diff(times) / time_scale)
    for row, share in enumerate(kept):
        values[row + 1] = share * values[row] + np.sqrt(1 - share**2) * values[row + 1]
    return values


def noise_at(kind: str, times: np.ndarray, rng: Rng) -> np.ndarray:
    span, white = np.ptp(times), rng.normal(size=len(times))
    match kind:
        case "white":
            return white
        case "heavy tails":
            return rng.standard_t(2.5, len(times))
        case "damped random walk":
            red = _damped_random_walk(rng, times, log_uniform(rng, span / 1000, span))
        case "1/f":
            red = sum(_damped_random_walk(rng, times, span / 4**j) for j in range(8)) / 3
        case "very smooth":
            course = gaussian_filter1d(rng.normal(size=4000), log_uniform(rng, 20, 400))
            red = np.interp(times, np.linspace(times[0], times[-1], 4000), course / course.std())
        case "a few flares":
            since = (times[:, None] - rng.choice(times, rng.integers(1, 8))) / log_uniform(
                rng, 1, 50
            )
            red = 3 * (np.exp(-since.clip(0)) * (since >= 0)).sum(axis=1)
        case "nightly offsets":
            nights = np.unique(np.rint(times - times[0]), return_inverse=True)[1]
            red = rng.normal(size=len(times))[nights] + _damped_random_walk(rng, times, span / 10)
    return red + log_uniform(rng, 0.03, 1) * white


NOISE_KINDS = (
    "white", "heavy tails", "damped random walk", "1/f", "very smooth", "a few flares",
    "nightly offsets",
)  # fmt: skip


def _least_p_value(folder: Path | None, kind: str, rng: Rng) -> float:
    times = survey_times(rng, folder)
    model = TemporalCoordinates().fit(noise_at(kind, times, rng), times=times)
    return float(model.p_values_.min(initial=1))


def _least_p_value_in_gaps(kind: str, rng: Rng) -> float:
    noise, gaps = kind.split(", ")
    X = without_cycles(noise, rng)[:3000]
    rows = (_at_random if gaps == "thinned" else _in_windows)(rng, len(X))
    return float(TemporalCoordinates().fit(X[rows], times=rows).p_values_.min(initial=1))


def no_period_in_gaps(options: argparse.Namespace) -> Table:
    """The same for even noise that has lost many rows, at random or in regular gaps."""
    noises, gaps = ("white", "red", "very smooth", "random walk"), ("thinned", "regular gaps")
    yield from alarms(options, list(map(", ".join, product(noises, gaps))), _least_p_value_in_gaps)


def no_period(options: argparse.Namespace) -> Table:
    """Noise at the times of surveys in which some angle has a p-value under each level."""
    yield from alarms(options, NOISE_KINDS, partial(_least_p_value, options.data))


def _star(shape: Callable[[np.ndarray], np.ndarray], *ratios: float) -> Callable[[Rng], Uneven]:
    def draw(rng: Rng) -> Uneven:
        times = survey_times(rng)
        periods = log_uniform(rng, 0.2, 30) * np.array([1, *ratios])
        angles = TURN * (times[:, None] / periods + rng.random(len(periods)))
        wave = shape(angles)
        noise = rng.normal(size=len(times)) + _damped_random_walk(rng, times, 100) / 2
        return times, wave + wave.std() * log_uniform(rng, 0.1, 0.5) * noise, angles

    return draw


def _eclipses(angles: np.ndarray) -> np.ndarray:
    return np.exp(12 * (np.cos(angles[:, 0]) - 1)) + 0.6 * np.exp(-12 * (np.cos(angles[:, 0]) + 1))


def _resampled(draw: Callable[[Rng], tuple], keep: Callable[[Rng, int], np.ndarray]) -> Callable:
    def resampled(rng: Rng) -> Uneven:
        X, angles = draw(rng)
        rows = keep(rng, len(X))
        return (
            rows + rng.uniform(-0.01, 0.01, len(rows)) * (keep is _at_random),
            X[rows],
            angles[rows],
        )

    return resampled


def _at_random(rng: Rng, n: int) -> np.ndarray:
    return np.flatnonzero(rng.random(n) < rng.uniform(0.2, 0.6))


def _in_windows(rng: Rng, n: int) -> np.ndarray:
    return np.flatnonzero(np.arange(n) / log_uniform(rng, 30, 300) % 1 < rng.uniform(0.4, 0.7))


def _jittered(rng: Rng) -> Uneven:
    times = rng.gamma(log_uniform(rng, 1, 30), 1, int(log_uniform(rng, 1500, 10000))).cumsum()
    period = np.mean(np.diff(times)) * log_uniform(rng, 10, 60)
    wobble = np.sin(TURN * times / period / log_uniform(rng, 15, 40))
    angle = TURN * np.cumsum(np.diff(times, prepend=0) * (1 + 0.1 * wobble)) / period
    wave = np.cos(angle) + 0.4 * np.sin(2 * angle)
    return times, wave + rng.normal(0, log_uniform(rng, 0.1, 0.5), len(times)), angle[:, None]


WITH_PERIODS: dict[str, Callable[[Rng], Uneven]] = {
    "sine, sparse": _star(lambda t: np.cos(t[:, 0])),
    "sawtooth, sparse": _star(lambda t: sum(np.sin(h * t[:, 0]) / h**1.3 for h in range(1, 7))),
    "eclipses, sparse": _star(_eclipses),
    "two modes, sparse": _star(lambda t: np.cos(t) @ [1, 0.6], 0.7312),
    "jittered sensor": _jittered,
    "drifting sine, thinned": _resampled(RHYTHMS["drifting sine"], _at_random),
    "heading, thinned": _resampled(heading_calcium, _at_random),
    "steady sine, regular gaps": _resampled(RHYTHMS["steady sine"], _in_windows),
    "drifting sine, regular gaps": _resampled(RHYTHMS["drifting sine"], _in_windows),
}


def _scores(kind: str, rng: Rng) -> list[float]:
    times, X, true = WITH_PERIODS[kind](rng)
    model = TemporalCoordinates().fit(X, times=times)
    if not model.n_components_:
        return [0, 90, np.nan]
    angles, deviations = model.transform(X, times=times), model.uncertainty(X, times=times)
    case = Case(kind, X, true)
    return [model.n_components_ == case.k, case.error(angles), case.coverage(angles, deviations)]


def at_uneven_times(options: argparse.Namespace) -> Table:
    """With nothing given. Errors are in degrees, and are 90 after a miss."""
    yield ["Kind", "Count right", "Within 20°", "Median error", "Coverage of the 90% interval"]
    for kind, scores in each(options, list(WITH_PERIODS), _scores):
        right, errors, covered = np.transpose(scores)
        counts = (f"{n:.0f} of {len(right)}" for n in (right.sum(), (errors < 20).sum()))
        yield [kind, *counts, f"{np.median(errors):.1f}", f"{np.nanmean(covered):.0%}"]


def light_curves(options: argparse.Namespace) -> Table:
    """Real light curves and radial velocities, with nothing given but their times and errors.

    A period is right if it drifts from a listed one by under a quarter turn over the record.
    """
    yield ["Case", "Rows", "Listed", "Found", "Right"]
    for path in sorted(options.data.glob("uneven/*.npz")) if options.data else []:
        with np.load(path) as file:
            times, listed = file["times"], file["periods"]
            found = TemporalCoordinates().fit(file["values"], times=times, errors=file["errors"])
        drifts = np.abs(1 / found.periods_[:, None] - 1 / listed) * np.ptp(times)
        is_right = (drifts < MAX_DRIFT).any() if len(listed) else not found.n_components_
        cells = (", ".join(f"{period:.6g}" for period in some) for some in (listed, found.periods_))
        yield [path.stem.replace("_", " "), f"{len(times):,}", *cells, "yes" if is_right else "no"]
