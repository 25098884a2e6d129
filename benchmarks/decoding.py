"""Known angles: Toral's decoder beside pynapple's and ridge regression, and on random labels."""

import argparse
from functools import partial

import numpy as np
import series
import shapes
from cases import Case, raw
from draws import alarms, each
from scipy.ndimage import gaussian_filter1d
from sections import Table
from shapes import TURN, Rng
from sklearn.linear_model import RidgeCV

from toral import TemporalCoordinates, ToroidalCoordinates
from toral.report.curves import INTERVAL

SHARES = (0.05, 0.2, 0.75)  # of the rows that are labelled
_N_RUNS = 40  # in which a series is labelled
_MOST_ROWS = 6000
_HEADER = ["Labelled", "Toral", "Ridge", "pynapple", "Stated", "Coverage"]
_RECORDINGS = (
    "mouse organs", "fucci ipsc", "ca1 closed track", "head direction nwb", "fly ellipsoid body",
    "z track 2192", "ca1 round trip spikes",
)  # fmt: skip


def _drawn(kind: str, rng: Rng) -> Case:
    if kind == "expression":
        return Case(kind, *shapes.expression(rng, 600, rng.uniform(1.5, 2.5)))
    if kind in shapes.WITH_CIRCLES:
        X, angles = shapes.WITH_CIRCLES[kind](rng)
        return Case(kind, np.rint(X**2).astype(int), angles)
    X, angles = series.WITH_CYCLES[kind](rng)
    return Case(kind, X[:_MOST_ROWS], angles[:_MOST_ROWS], rate=1)


def _errors(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    return np.abs(np.angle(np.exp(1j * (found - true)), deg=True))


def _ridge(case: Case, told: np.ndarray, held: np.ndarray) -> float:
    """Onto the cosine and sine, with the smoothing that suits the held-out rows best."""
    true, values, errors = case.angles[:, 0], case.points.astype(float), []
    values = np.sqrt(values) if case.points.dtype.kind in "iu" else values
    for group in [] if case.groups is None else np.unique(case.groups):
        values[case.groups == group] -= values[case.groups == group].mean(axis=0)
    for width in (1, 4, 16) if case.rate else (0,):
        x = gaussian_filter1d(values, width, axis=0) if width else values
        x = x / (x.std(axis=0) + 1e-9)
        ridge = RidgeCV(np.logspace(-4, 1, 11) * told.sum())
        cosine, sine = ridge.fit(x[told], shapes.circles(true[told])).predict(x[held]).T
        errors.append(_errors(np.arctan2(sine, cosine), true[held]).mean())
    return min(errors)


def _pynapple(case: Case, told: np.ndarray, held: np.ndarray) -> float:
    """Its Bayesian decoder of counts, with the bins and window that suit the held-out rows best."""
    import pynapple as nap
    import xarray as xr

    if case.points.dtype.kind not in "iu":
        return np.nan
    true, counts, errors = case.angles[:, 0], case.points, []
    frame = nap.TsdFrame(np.arange(len(counts)) + 0.5, counts)
    for n_bins in (18, 60):
        bins = np.eye(n_bins)[(true[told] / TURN % 1 * n_bins).astype(int) % n_bins]
        rates = (counts[told].T @ bins + 0.1) / (bins.sum(axis=0) + 0.1 / (counts.mean() + 1e-9))
        coordinates = {"unit": frame.columns, "angle": TURN * (np.arange(n_bins) + 0.5) / n_bins}
        curves = xr.DataArray(rates, coordinates, ("unit", "angle"))
        for window in (None, 5, 15) if case.rate else (None,):
            whole = nap.IntervalSet(0, len(counts))
            found = nap.decode_bayes(curves, frame, whole, 1.0, window)[0].values
            errors.append(_errors(found[held], true[held]).mean())
    return min(errors)


def _scores(case: Case, share: float, rng: Rng) -> list[float]:
    n, true = len(case.points), case.angles[:, 0]
    if case.rate:  # evenly spaced runs
        told = (np.arange(n) * _N_RUNS // n + rng.integers(_N_RUNS)) * share % 1 < share - 1e-9
    else:
        told = rng.permutation(n) < share * n
    told, held = told & ~np.isnan(true), ~told & ~np.isnan(true)
    model = (TemporalCoordinates if case.rate else ToroidalCoordinates)()
    found = model.fit_transform(case.points, groups=case.groups, known=np.where(told, true, np.nan))
    errors = _errors(found[held, 0], true[held])
    reach = INTERVAL * np.degrees(model.uncertainty(case.points, groups=case.groups)[held, 0])
    peers = _ridge(case, told, held), _pynapple(case, told, held)
    return [errors.mean(), *peers, np.degrees(model.known_errors_[0]), np.mean(errors <= reach)]


def _cells(share: float, scores: list[list[float]]) -> list[str]:
    errors, coverage = np.median(scores, axis=0)[:-1], np.mean(scores, axis=0)[-1]
    return [f"{share:.0%}", *("" if np.isnan(e) else f"{e:.1f}" for e in errors), f"{coverage:.0%}"]


def _simulated_scores(share: float, kind: str, rng: Rng) -> list[float]:
    return _scores(_drawn(kind, rng), share, rng)


def decoding(options: argparse.Namespace) -> Table:
    """Median errors in degrees on the unlabelled rows. "Stated" is `known_errors_`.

    The peers' smoothing and bins are chosen on those same rows, which favours them.
    """
    yield ["Kind", *_HEADER]
    kinds = ["expression", "head direction", "heading, spikes", "heading, Gaussian", "uneven laps"]
    for kind in kinds:
        for share in SHARES:
            scores = next(each(options, [kind], partial(_simulated_scores, share)))[1]
            yield [kind, *_cells(share, scores)]


def decoding_recordings(options: argparse.Namespace) -> Table:
    """The same on recordings, with one choice of the labelled rows."""
    yield ["Case", *_HEADER]
    rng = np.random.default_rng(options.seed)
    for case in raw(options.data) if options.data else []:
        for share in SHARES[1:] if case.name in _RECORDINGS else ():
            yield [case.name, *_cells(share, [_scores(case, share, rng)])]


def _p_value(kind: str, rng: Rng) -> float:
    """The labels are of the same kind as the data's own angle, but independent of it."""
    groups = None
    if kind == "trials of one label":
        groups = np.arange(int(shapes.log_uniform(rng, 10, 40))).repeat(10)
        X = rng.normal(size=(groups[-1] + 1, 20))[groups] + rng.normal(size=(len(groups), 20))
        model, labels = ToroidalCoordinates(), rng.uniform(0, TURN, len(groups))[groups]
    elif kind == "expression":
        X = shapes.expression(rng, int(shapes.log_uniform(rng, 16, 300)))[0]
        model, labels = ToroidalCoordinates(), rng.vonmises(0, rng.uniform(0, 2), len(X))
    else:
        noise, _, motion = kind.partition("; ")
        is_cells = noise in series.WITH_CYCLES
        X = (series.WITH_CYCLES[noise](rng)[0] if is_cells else series.without_cycles(noise, rng))[
            :1500
        ]
        steps = rng.normal(0, shapes.log_uniform(rng, 0.02, 0.2), len(X))
        steady = np.full(len(X), TURN / shapes.log_uniform(rng, 10, 300))
        model, labels = TemporalCoordinates(), np.cumsum(steady if motion == "a clock" else steps)
    return float(model.fit(X, groups=groups, known=labels % TURN).p_values_[0])


def random_labels(options: argparse.Namespace) -> Table:
    """Labels that have nothing to do with the data, and whose p-value is under each level."""
    kinds = [
        "expression", "trials of one label", "heading, Gaussian; another heading",
        "random walk; a heading", "red; a clock", "very smooth; a clock",
    ]  # fmt: skip
    yield from alarms(options, kinds, _p_value)
