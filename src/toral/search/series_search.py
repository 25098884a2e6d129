"""Search a series on its grid, or for constant periods at its own times, or both; and choose.

The grid follows any phase velocity, but needs several rows in a turn. The periodogram needs none,
but its period is constant. Where both can be tried they share alpha, and the one that explains more
is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.errors import gathering
from toral.inference.masking import ArtefactMask
from toral.inference.sampling import Sampling, dates_on_grid, filled_steps, gridded, is_patchy
from toral.inference.series import infer_series, timed_rows_of
from toral.model.channels import looks_like_counts
from toral.model.emissions.interface import Emissions
from toral.model.emissions.kinds import noise_kinds
from toral.model.series import SeriesModel
from toral.recording.missing import read_series
from toral.recording.recording import Recording
from toral.recording.time.clock import SECONDS, Clock
from toral.search.candidate import ACCEPTED, DUPLICATE, REJECTED
from toral.search.dependence import design_effect
from toral.search.ensembles.series import fit_series_ensembles
from toral.search.evidence.repetition import MIN_TURNS
from toral.search.excerpt import excerpts_to_fit
from toral.search.findings import Finding, all_accepted
from toral.search.greedy import PERIOD_TOLERANCE
from toral.search.grid_task import GridTask
from toral.search.options import SearchOptions
from toral.search.periodic.comparison import variable_frequency_gain
from toral.search.periodic.fitting import fit_constant_frequencies

# A grid is searched if the typical row lies in a run of so many, with no longer gap in it.
MIN_RUN_ROWS, MAX_RUN_GAP = 16, 16
MIN_STEPS_PER_TURN = 2.0  # Nyquist's limit
MIN_FOLLOWED_STEPS = 6.0  # in a turn, for the grid to follow a period that the periodogram found
MAX_TIMED_ROWS = 8000  # that are searched; of more, a random sample
MAX_COMPARED_ROWS = (
    1500  # the same, where the grid has an angle that a constant frequency must better
)
GRID_SHARE = 0.5  # of alpha, if both are searched

EXPLAINS_LESS = "Another angle, or another pace of this one, explains the rows better."


@dataclass(frozen=True)
class SeriesSearch:
    model: SeriesModel
    findings: list[Finding]  # the model's angles come first; periods are in steps of the grid
    locked: list[tuple[int, int, int]]
    width: float
    noise: str
    labels: NDArray[np.intp]  # each feature's ensemble
    mask: ArtefactMask | None = None  # what it took as gaps
    searched: tuple[float, float] = (np.nan, np.nan)  # the shortest period, and the longest

    def for_finer_rows(self, stride: float) -> "SeriesSearch":
        """For a grid that has so many steps in each of those that were searched."""
        model = self.model if self.model.follows_time else replace(self.model, stride=stride)
        findings = [finding.in_finer_rows(stride) for finding in self.findings]
        searched = self.searched[0] * stride, self.searched[1] * stride
        return replace(
            self, model=model, findings=findings, width=self.width * stride, searched=searched
        )


@dataclass(frozen=True)
class SeriesTask:
    """Periods, and the options' range of them, are in steps of the grid."""

    recording: Recording
    sampling: Sampling
    noise: str
    periods: list[float]
    options: SearchOptions
    announce: Callable[[str], None]

    @property
    def clock(self) -> Clock:
        assert self.recording.clock is not None
        return self.recording.clock

    @property
    def step_seconds(self) -> float:
        return SECONDS.get(self.sampling.unit or "", np.nan) / self.sampling.rate


def search_series(task: SeriesTask) -> SeriesSearch:
    if not (is_patchy(task.recording) or task.options.holds_periods):
        return _on_grid(task, 1)
    if task.options.holds_periods or not _suits_grid(task):
        task.announce("Looking for rhythms")
        return _at_own_times(task, 1, MAX_TIMED_ROWS)
    grid, task = _on_grid(task, GRID_SHARE), replace(task, announce=lambda _: None)
    is_sure = all_accepted(grid.findings[: grid.model.rank])
    if is_sure and (task.noise == "poisson" or grid.findings[0].cycle):
        return grid
    # One period is enough to decide by, and a frequency that varies would give many.
    first = replace(task, periods=task.periods[:1], options=replace(task.options, count=1))
    steady = _at_own_times(first, 1 - GRID_SHARE, MAX_COMPARED_ROWS if is_sure else MAX_TIMED_ROWS)
    rivals = [grid] if all_accepted(grid.findings[: min(grid.model.rank, 1)]) else []
    is_steady = steady.findings[0].verdict == ACCEPTED
    # Between two guesses, that at the rows' own times keeps closer to a period that was given.
    if not is_steady and (rivals or task.clock.is_even or not task.periods):
        return _with_rival(grid, steady)
    if (
        not task.periods
        and (followed := _tracked_from_periodogram(task, steady.findings[0], grid)) is not None
    ):
        rivals.append(followed)
    gains = [_gain_over(steady, rival, task) for rival in rivals]
    if max(gains, default=0) <= 0:
        # All the rows may not bear out what a sample of them showed.
        steady = _at_own_times(task, 1 - GRID_SHARE, MAX_TIMED_ROWS)
        if not rivals or all_accepted(steady.findings[:1]):
            return _with_rival(steady, grid)
    best = rivals[int(np.argmax(gains))]
    return _with_rival(best, steady if best is grid else grid)


def noise_for(name: str, rows: NDArray) -> type[Emissions]:
    """The kind of that name, or for "auto" that which suits the rows."""
    if np.isnan(rows).all():
        raise ValueError("Every value is missing. Give a series with some numbers in it.")
    if name == "auto":
        name = "poisson" if looks_like_counts(rows) else "gaussian"
    if (noise := noise_kinds()[name]).takes_counts and np.nanmin(rows) < 0:
        raise ValueError(
            f"The noise is {name!r}, but a value is {np.nanmin(rows):g}. Give counts, or use "
            "noise='gaussian'."
        )
    return noise


def _suits_grid(task: SeriesTask) -> bool:
    starts, steps = task.clock.segment_starts, np.flatnonzero(filled_steps(task.recording))
    longest = task.clock.longest_segment
    if not all(MIN_STEPS_PER_TURN < period <= longest for period in task.periods):
        return False
    if not len(steps) or task.options.period_range[1] <= MIN_STEPS_PER_TURN:
        return False
    breaks = (np.diff(steps) > MAX_RUN_GAP) | (np.diff(starts.cumsum()[steps]) > 0)
    runs = np.r_[0, breaks.cumsum()]
    return bool(np.median(np.bincount(runs)[runs]) >= MIN_RUN_ROWS)


def _on_grid(task: SeriesTask, share: float) -> SeriesSearch:
    dates = dates_on_grid(task.recording, task.sampling)
    excerpt, overview = excerpts_to_fit(*gridded(task.recording), dates)
    # The mean of the counts in a step is no whole number.
    given = (
        read_series(task.recording.values, slice(0, len(excerpt.rows)))
        if task.clock.shares_steps
        else excerpt.rows
    )
    noise = noise_for(task.noise, given)
    mask = ArtefactMask(not noise.takes_counts)
    excerpt = replace(excerpt, rows=mask(excerpt.rows, excerpt.segment_starts))
    whole = overview or excerpt
    steps = None if whole.dates is None else np.rint(whole.dates / task.step_seconds / whole.stride)
    effect = design_effect(steps, whole.rows, whole.observations.runs.labels)
    options = replace(task.options.spending(share), design_effect=effect)
    found, labels = fit_series_ensembles(
        GridTask(excerpt, overview, noise, task.periods, options, task.announce, task.step_seconds)
    )
    shortest, longest = task.options.period_range
    searched = (
        max(shortest, MIN_STEPS_PER_TURN),
        min(longest, task.clock.longest_segment / MIN_TURNS),
    )
    return SeriesSearch(
        found.model, found.findings, found.locked, found.width, noise.tag, labels, mask, searched
    )


def _at_own_times(task: SeriesTask, share: float, most_rows: int) -> SeriesSearch:
    observations = timed_rows_of(task.recording, task.sampling, most_rows)[0]
    noise, observations = noise_for("gaussian", observations.values), observations.without_strays()
    rate, (shortest, longest) = task.sampling.rate, task.options.period_range
    dates, (values, groups) = observations.dates, (observations.values, observations.groups)
    effect = design_effect(
        None if dates is None else np.rint(dates / task.step_seconds), values, groups
    )
    options = replace(
        task.options, period_range=(shortest / rate, longest / rate), design_effect=effect
    )
    pins = [period / rate for period in task.periods]
    fit = fit_constant_frequencies(
        observations, pins, options.spending(share), task.step_seconds * rate
    )
    findings = [finding.in_finer_rows(rate) for finding in fit.findings]
    searched = fit.shortest * rate, fit.longest * rate
    return SeriesSearch(fit.model, findings, [], 1.0, noise.tag, fit.labels, searched=searched)


def _tracked_from_periodogram(
    task: SeriesTask, steady: Finding, grid: SeriesSearch
) -> SeriesSearch | None:
    """The periodogram's rhythm with a variable frequency, if the grid missed it and can hold it."""
    pinned = replace(task, periods=[steady.period])
    if any(_has_period_of(steady, angle) for angle in grid.findings[: grid.model.rank]):
        return None
    if steady.period < MIN_FOLLOWED_STEPS or not _suits_grid(pinned):
        return None
    found = _on_grid(pinned, GRID_SHARE)
    # The periodogram chose the period, so only its test allows for that choice.
    own = found.findings[0]
    first = replace(
        steady, share=own.share, period=own.period, period_error=own.period_error,
        steady=own.steady, sure_share=own.sure_share,
    )  # fmt: skip
    return replace(found, findings=[first, *found.findings[1:]])


def _has_period_of(steady: Finding, other: Finding) -> bool:
    return abs(other.period / steady.period - 1) < PERIOD_TOLERANCE


def _gain_over(steady: SeriesSearch, grid: SeriesSearch, task: SeriesTask) -> float:
    """In nats a row, of the grid's first angle."""
    with gathering():  # The winner's warnings are given later.
        fixed, free = (
            np.asarray(infer_series(search.model, task.recording, task.sampling, False))[:, 0]
            for search in (steady, grid)
        )
    observations, rows = timed_rows_of(task.recording, task.sampling, MAX_TIMED_ROWS)
    turns = (angles[rows] / (2 * np.pi) for angles in (fixed, free))
    return variable_frequency_gain(observations, next(turns), next(turns), grid.findings[0].steady)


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
    searched = min(kept.searched[0], rival.searched[0]), max(kept.searched[1], rival.searched[1])
    return replace(kept, findings=kept.findings[:k] + rest, searched=searched)
