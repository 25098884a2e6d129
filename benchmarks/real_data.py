"""The automatic estimators on public recordings: count, error, calibration, and tracking live."""

import argparse
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from beats_and_live import HILBERT_TURNS, endpoint_hilbert
from cases import TURN, Case, dreimac_angles, principal_angles, raw, recorded, simulated
from sections import Table
from sklearn.decomposition import PCA

from toral import TemporalCoordinates, ToroidalCoordinates

TRUTH_ERROR = np.radians(3)  # a measured angle has an error of its own, which widens the interval
MIN_FORWARD_SHARE = 0.9  # of the true angle's steps, for it to be a rhythm's phase


class Scores(NamedTuple):
    n_found: int  # when the count is not given
    found_by: str
    error: float = np.nan  # this and the coverage are with the count given
    coverage: float = np.nan


def _scores(kind: type, case: Case) -> Scores:
    free = kind().fit(case.points, groups=case.groups)
    counted = Scores(free.n_components_, ", ".join(sorted(set(free.found_by_))))
    if not case.k:
        return counted
    told = kind(case.k).fit(case.points, groups=case.groups)
    angles = told.transform(case.points, groups=case.groups)
    deviations = told.uncertainty(case.points, groups=case.groups)
    covered = case.coverage(angles, deviations, TRUTH_ERROR)
    return counted._replace(error=case.error(angles), coverage=covered)


def _cell(value: float, style: str = ".1f") -> str:
    return "" if np.isnan(value) else format(value, style)


def _counts(case: Case, scores: Scores) -> list[str]:
    return [case.name, "{:,} × {:,}".format(*case.points.shape), str(case.k), str(scores.n_found)]


def points(options: argparse.Namespace) -> Table:
    """The count when it is not given. When it is, the error of the worst angle in degrees, and
    how often the first angle's 90% interval holds the truth.
    """
    yield [
        "Case", "Rows × columns", "Circles", "Found", "By", "Toral", "Components", "DREiMac",
        "Coverage",
    ]  # fmt: skip
    real = [*raw(options.data), *recorded(options.data)] if options.data else []
    for case in (case for case in [*real, *simulated()] if case.rate is None):
        scores = _scores(ToroidalCoordinates, case)
        peers = [principal_angles(case), dreimac_angles(case)] if case.k else []
        errors = ["refuses" if found is None else _cell(case.error(found)) for found in peers]
        yield [
            *_counts(case, scores), scores.found_by, _cell(scores.error), *(errors or ["", ""]),
            _cell(scores.coverage, ".0%"),
        ]  # fmt: skip


def _true_period(case: Case) -> float:
    """In rows; NaN if the angle does not keep turning one way."""
    steps = np.angle(np.exp(1j * np.diff(case.angles[:, 0])))
    steps = steps[~np.isnan(steps)]
    is_rhythm = max(np.mean(steps > 0), np.mean(steps < 0)) >= MIN_FORWARD_SHARE
    return TURN / abs(steps.mean()) if is_rhythm else np.nan


def _causal_hilbert_phase(X: np.ndarray, period: float) -> np.ndarray:
    """Of the first principal component of the standardised channels."""
    standard = np.nan_to_num((X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0))
    update = endpoint_hilbert(period)
    loudest = PCA(1, random_state=0).fit_transform(standard)
    return np.array([[update(row)] for row in loudest[:, None]])


def _live_errors(case: Case) -> tuple[float, float]:
    """Toral's and the peer's on the second half, if the recording is one piece with one circle."""
    if case.k != 1 or case.groups is not None:
        return np.nan, np.nan
    half, period = len(case.points) // 2, _true_period(case)
    later = replace(case, points=case.points[half:], angles=case.angles[half:])
    tracker = TemporalCoordinates(1).fit(case.points[:half]).live()
    ours = later.error(tracker.update(case.points)[half:])
    if not HILBERT_TURNS * period <= half:  # the first half must fill its window
        return ours, np.nan
    with warnings.catch_warnings(action="ignore"):  # of a constant channel
        return ours, later.error(_causal_hilbert_phase(case.points, period)[half:])


def recordings(options: argparse.Namespace) -> Table:
    """The same for raw recordings in time. `live` is fitted on the first half, and scored on the
    second, beside the endpoint-corrected Hilbert phase that is told the true mean period.
    """
    yield ["Case", "Rows × columns", "Circles", "Found", "Error", "Coverage", "`live`", "Hilbert"]
    for case in raw(options.data) if options.data else []:
        if case.rate is not None:
            scores = _scores(TemporalCoordinates, case)
            yield [
                *_counts(case, scores), _cell(scores.error), _cell(scores.coverage, ".0%"),
                *map(_cell, _live_errors(case)),
            ]  # fmt: skip
