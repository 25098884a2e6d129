"""Search a series on its grid, or for constant periods at its own times, or both; and choose.

The grid follows any pace, but needs several rows in a turn. An ephemeris needs none, but its period
is constant. Where both can be tried they share alpha, and the one that explains more is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.estimators.ephemeris import observations_of
from toral.estimators.evidence import all_accepted
from toral.estimators.long_series import excerpts_to_fit, map_overlapping_blocks
from toral.estimators.masking import ArtefactMask
from toral.estimators.series_timing import Sampling, filled_steps, gridded, is_patchy
from toral.model.channels import looks_like_counts
from toral.model.ephemeris.model import Ephemeris
from toral.model.temporal import TemporalModel
from toral.recording.recording import Recording
from toral.search.ephemeris.comparison import free_pace_gain
from toral.search.ephemeris.fitting import fit_ephemeris
from toral.search.evidence.table import AlphaShare
from toral.search.findings import ACCEPTED, ALIAS, DUPLICATE, REJECTED, Finding
from toral.search.options import SearchOptions
from toral.search.series import fit_series_model

# A grid is searched if the typical row lies in a run of so many, with no longer gap in it.
MIN_RUN_ROWS, MAX_RUN_GAP = 16, 16
MIN_STEPS_PER_TURN = 2.0  # Nyquist's limit
MAX_EPHEMERIS_ROWS = 8000  # that are searched; of more, a random sample
GRID_SHARE = 0.5  # of alpha, if both are searched
# In nats a row. Without times of their own, new rows suit a model that is not tied to an epoch.
EVEN_GRID_ALLOWANCE = 0.05

EXPLAINS_LESS = "Another angle, or another pace of this one, explains the rows better."


@dataclass(frozen=True)
class SeriesSearch:
    model: TemporalModel | Ephemeris
    findings: list[Finding]  # the model's angles come first; periods are in steps of the grid
    locked: list[tuple[int, int, int]]
    width: float
    counts: bool


def search_series(
    recording: Recording,
    sampling: Sampling,
    noise: str,
    periods: list[float],
    options: SearchOptions,
    announce: Callable[[str], None],
) -> SeriesSearch:
    """`periods` and the options' range are in steps of the grid."""
    if not is_patchy(recording):
        return _on_grid(recording, noise, periods, options, announce, 1)
    if not _suits_grid(recording, periods, options):
        announce("Looking for rhythms")
        return _at_own_times(recording, sampling, periods, options, 1)
    grid = _on_grid(recording, noise, periods, options, announce, GRID_SHARE)
    is_sure = all_accepted(grid.findings[: grid.model.rank])
    if is_sure and (len(recording) > MAX_EPHEMERIS_ROWS or noise == "poisson"):
        return grid
    # One period is enough to decide by, and a pace that varies would give many.
    first = replace(options, count=1) if is_sure else options
    steady = _at_own_times(recording, sampling, periods[: first.count], first, 1 - GRID_SHARE)
    if not _is_better(steady, grid, recording, sampling):
        return _with_rival(grid, steady)
    if first != options:
        steady = _at_own_times(recording, sampling, periods, options, 1 - GRID_SHARE)
    return _with_rival(steady, grid)


def check_counts(rows: NDArray, counts: bool) -> None:
    if np.isnan(rows).all():
        raise ValueError("Every value is missing. Give a series with some numbers in it.")
    if counts and np.nanmin(rows) < 0:
        raise ValueError(
            f"The noise is 'poisson', but a value is {np.nanmin(rows):g}. Give counts, or use "
            "noise='gaussian'."
        )


def _suits_grid(recording: Recording, periods: list[float], options: SearchOptions) -> bool:
    starts, steps = gridded(recording)[1], np.flatnonzero(filled_steps(recording))
    longest = np.diff(np.flatnonzero(starts), append=len(starts)).max()
    if not all(MIN_STEPS_PER_TURN < period <= longest for period in periods):
        return False
    if not len(steps) or options.period_range[1] <= MIN_STEPS_PER_TURN:
        return False
    breaks = (np.diff(steps) > MAX_RUN_GAP) | (np.diff(starts.cumsum()[steps]) > 0)
    runs = np.r_[0, breaks.cumsum()]
    return bool(np.median(np.bincount(runs)[runs]) >= MIN_RUN_ROWS)


def _on_grid(
    recording: Recording,
    noise: str,
    periods: list[float],
    options: SearchOptions,
    announce: Callable[[str], None],
    share: float,
) -> SeriesSearch:
    excerpt, overview = excerpts_to_fit(*gridded(recording))
    counts = noise == "poisson" or (noise == "auto" and looks_like_counts(excerpt.rows))
    check_counts(excerpt.rows, counts)
    mask = ArtefactMask(not counts)
    excerpt = replace(excerpt, rows=mask(excerpt.rows, excerpt.segment_starts))
    mask.report(recording.feature_names)
    found = fit_series_model(excerpt, overview, counts, periods, options, announce, share)
    return SeriesSearch(found.model, found.findings, found.locked, found.width, counts)


def _at_own_times(
    recording: Recording,
    sampling: Sampling,
    periods: list[float],
    options: SearchOptions,
    share: float,
) -> SeriesSearch:
    observations, rate = observations_of(recording, sampling, MAX_EPHEMERIS_ROWS)[0], sampling.rate
    check_counts(observations.values, False)
    shortest, longest = options.period_range
    options = replace(options, period_range=(shortest / rate, longest / rate))
    pins = [period / rate for period in periods]
    fit = fit_ephemeris(observations, pins, options, AlphaShare(options.alpha, share))
    findings = [
        replace(finding, period=finding.period * rate, period_error=finding.period_error * rate)
        for finding in fit.findings
    ]
    return SeriesSearch(fit.model, findings, [], 1.0, False)


def _is_better(
    steady: SeriesSearch, grid: SeriesSearch, recording: Recording, sampling: Sampling
) -> bool:
    assert isinstance(steady.model, Ephemeris)
    assert isinstance(grid.model, TemporalModel)
    own, other = (s.findings[0] if s.model.rank else None for s in (steady, grid))
    if own is None or other is None:
        return own is not None
    if own.verdict != ACCEPTED or other.verdict != ACCEPTED:
        return own.p_value < other.p_value
    model, clock, (values, starts) = grid.model, recording.clock, gridded(recording)
    assert clock is not None

    def first_angle(rows: NDArray, segment_starts: NDArray[np.bool_]) -> NDArray[np.float64]:
        rows = ArtefactMask(model.masks_artefacts)(rows, segment_starts)
        return 2 * np.pi * model.place(rows, segment_starts).turns[:, :1]

    angles = clock.angles_at_rows(map_overlapping_blocks(first_angle, model, values, starts, 1))
    observations, rows = observations_of(recording, sampling, MAX_EPHEMERIS_ROWS)
    fixed = steady.model.phases_at(observations.times)[:, 0]
    gain = free_pace_gain(observations, fixed, angles[rows, 0] / (2 * np.pi), other.steady)
    has_alias = any(finding.verdict == ALIAS for finding in steady.findings)
    return gain < -EVEN_GRID_ALLOWANCE * (clock.is_even and not has_alias)


def _with_rival(kept: SeriesSearch, rival: SeriesSearch) -> SeriesSearch:
    """With the angles of the other search, or else its best candidate, among the evidence."""
    k, others = kept.model.rank, rival.findings[: max(rival.model.rank, 1)]
    others = [
        replace(f, verdict=DUPLICATE, reason=EXPLAINS_LESS)
        if f.verdict == ACCEPTED
        else replace(f, verdict=REJECTED)
        for f in others
        if f.verdict == ACCEPTED or not k
    ]
    rest = kept.findings[k:] + others
    rest.sort(key=lambda f: (f.verdict == REJECTED, f.p_value if f.verdict == REJECTED else 0))
    return replace(kept, findings=kept.findings[:k] + rest)
