"""The transformer for recordings in time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from toral.estimators.alignment import find_alignment
from toral.estimators.base import AngleTransformer
from toral.estimators.parameters import (
    check_angles,
    check_n_components,
    check_option,
    check_range,
    check_seed,
)
from toral.estimators.validation import validate_series
from toral.geometry.circle import MIN_POINTS
from toral.inference.cycle_table import cycle_table
from toral.inference.live import LiveTracker
from toral.inference.sampling import (
    FittedTimes,
    Sampling,
    checked_period_range,
    fitted_times,
    is_patchy,
    periods_in_rows,
    sampling_of,
    with_clock_of_model,
    with_clock_to_fit,
    without_empty_rows,
)
from toral.inference.series import infer_series
from toral.inference.topology import Topology
from toral.model.emissions.kinds import noise_options
from toral.model.frame import is_mixed
from toral.model.series import SeriesModel
from toral.recording.convert import as_recording, library_of
from toral.recording.known import with_known
from toral.recording.recording import Recording
from toral.runtime.progress import stages
from toral.runtime.threads import threads
from toral.runtime.wording import option
from toral.search.findings import KNOWN, Finding, all_accepted
from toral.search.known.decoding import decode_series, n_further
from toral.search.options import SearchOptions
from toral.search.series import STAGES
from toral.search.series_search import (
    MIN_STEPS_PER_TURN,
    SeriesSearch,
    SeriesTask,
    search_series,
)
from toral.search.series_shape import topology_of
from toral.summary.advice import advice_for_series, next_step
from toral.summary.aligned import describe_alignment, reframed
from toral.summary.ensembles import check_one_ensemble, describe_ensembles, named
from toral.summary.evidence import evidence_table, labels_or_one, set_p_values_and_proposers
from toral.summary.numbers import format_period
from toral.summary.sentences import (
    NOT_CONVERGED,
    Summary,
    describe_range,
    describe_series,
    headline,
    warn_of_weak_evidence,
)

if TYPE_CHECKING:
    import pandas as pd

Errors = ArrayLike | str | Sequence[str] | None


@dataclass(frozen=True)
class TemporalState:
    model: SeriesModel
    findings: tuple[Finding, ...]  # the angles come first
    locked: tuple[tuple[int, int, int], ...]
    width: float  # in rows, of the smoothing in which the shape shows
    rate_from_times: bool  # if so, new data with times must have the same rate
    advice: tuple[str, ...] = ()  # after a miss or a guess
    speeds: tuple[float, ...] = ()  # in turns a row, once aligning may have reversed some
    uneven: FittedTimes | None = None  # if the fitted times were
    searched: tuple[float, float] = (np.nan, np.nan)  # the range of periods, in rows
    labels: NDArray[np.intp] | None = None  # each feature's ensemble, from version 4 on
    utc_offset: float | None = None  # in seconds, if the fitted dates had a zone


class TemporalCoordinates(AngleTransformer):
    """Find the angles in a recording, with no window and no smoothing to choose.

    It gives the instantaneous phase of each rhythm, such as a heartbeat, a gait or an oscillation
    in an EEG; and any latent angle that *wanders* with no period, as the heading in a population of
    neurons does. It decides itself which there are, and tests each against noise. A rhythm's phase
    is 0 where its waveform peaks, and increases evenly on average. Each row's angles also use the
    rows before and after it; `live` uses the past alone. Where the rows have dates, the day,
    the week and the year are tried too, with exact periods and the calendar's own phases.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        How many angles. With a number, a warning names those that the data does not support.
    rate : float, optional
        Rows in a unit of time. By default it is taken from the times: in rows a second for dates,
        and for the result of `read` in the unit that the command would use. With no times, the
        unit is a row.
    period : float or sequence of float, optional
        Rough periods, in 1 / rate, of rhythms to follow. They come first, in this order, and are
        the only angles unless `n_components` asks for more.
    exact : bool, default=False
        Hold each `period` exactly: its angle is then 2πt / period at each row's time t, plus a
        constant. Any further angles have constant periods too.
    period_range : (float, float), optional
        The shortest and the longest period to look for, in 1 / rate. Either may be None. Only
        rhythms are then sought, and a fainter one is significant.
    noise : {"auto", "poisson", "gaussian"}, default="auto"
        By default Poisson for counts, and else Gaussian.
    alpha : float, default=0.05
        The largest p-value at which a circle counts as real.
    n_jobs : int, optional
        The most threads to use; all cores by default. The result does not depend on it.
    verbose : bool, default=False
        Show progress on standard error.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the search for wandering angles.

    Attributes
    ----------
    n_components_ : int
    periods_ : ndarray of shape (n_components_,)
        The mean durations of whole turns, in 1 / `rate_`; NaN for an angle that wanders.
    period_errors_ : ndarray of shape (n_components_,)
        Their standard errors; 0 for a period that is exact. Where the pace varies, it is that of
        the mean of a far longer recording. It does not allow for an alias.
    p_values_ : ndarray of shape (n_components_,)
    evidence_ : pandas.DataFrame
        A row for every candidate that was tested, as for `ToroidalCoordinates`.
    ensembles_ : ndarray of int, of shape (n_features,)
        As for `ToroidalCoordinates`. Up to three angles can wander in each.
    found_by_ : ndarray of str, of shape (n_components_,)
        How each angle was found. A rhythm comes from sliding "windows", from the "periodogram" at
        uneven times, from the "calendar", or from the "period" that was given. Laps come from the
        "rotation" of the rows in a plane. A ring is named as by `ToroidalCoordinates`.
    known_errors_ : ndarray of shape (n_known,)
        As for `ToroidalCoordinates`.
    converged_ : bool
        Whether EM converged for every rhythm whose pace is free.
    rate_ : float
        For uneven times, that of a grid at their usual step.
    time_unit_ : str or None
        The unit of 1 / `rate_`, such as "s", if the input told it.
    noise_ : str
    diagram_, classes_ : ndarray
        No bars, and -1 for each angle: a series has no one point cloud.

    Examples
    --------
    >>> import numpy as np
    >>> from toral import TemporalCoordinates
    >>> hours = np.arange(1000)
    >>> level = np.cos(2 * np.pi * hours / 12.42) + np.random.default_rng(0).normal(0, 0.3, 1000)
    >>> TemporalCoordinates().fit(level).periods_.round(2)
    array([12.42])
    """

    _state: TemporalState
    metric = "euclidean"
    _takes_series = True

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        rate: float | None = None,
        period: float | ArrayLike | None = None,
        exact: bool = False,
        period_range: tuple[float | None, float | None] | None = None,
        noise: str = "auto",
        alpha: float = 0.05,
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.n_components = n_components
        self.rate = rate
        self.period = period
        self.exact = exact
        self.period_range = period_range
        self.noise = noise
        self.alpha = alpha
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def fit(
        self,
        X: ArrayLike,
        y: None = None,
        *,
        groups: ArrayLike | str | None = None,
        known: ArrayLike | None = None,
        times: ArrayLike | str | None = None,
        errors: Errors = None,
    ) -> Self:
        """Find the angles in a series.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Or a data frame, another library's series, or a memory-mapped, HDF5, Zarr or Dask array.
            NaN is a gap, so a row may hold only some of the channels.
        groups : array-like of shape (n_samples,), or the name of a column, optional
            Trials or separate recordings. Their channels may differ by an offset, and only a
            constant period at uneven times keeps its phase from one to the next.
        known : array-like, optional
            Angles to decode, as by `ToroidalCoordinates.fit`, but with the help of the rows before
            and after.
        times : array-like of shape (n_samples,), or the name of a column, optional
            Numbers or dates, which may be uneven, repeated or unsorted. By default X's own time
            index or column; without any, the rows are in order and come at `rate`.
        errors : array-like, or the names of columns, optional
            The standard deviation of each value, or of each row. Only their ratios matter. By
            default, a data frame's columns such as "mag_err".
        """
        count, alpha = check_n_components(self.n_components), check_range("alpha", self.alpha, 0, 1)
        check_option("noise", self.noise, ("auto", *noise_options()))
        if self.rate is not None:
            check_range("rate", self.rate, np.finfo(float).tiny, np.finfo(float).max)
        if self.exact and (self.period is None or known is not None):
            raise ValueError(
                f"{option('exact=True')} holds the periods that you give. Add "
                f"{option('period=P')}, and give no known angles."
            )
        shortest, longest = checked_period_range(self.period_range)
        recording = self._recording(X, groups, fitting=True, times=times, errors=errors)
        recording = with_known(recording, known)
        if len(recording) < MIN_POINTS:
            raise ValueError(
                f"Found {len(recording)} sample(s), but a circle needs at least {MIN_POINTS}. "
                "Give one row for each moment."
            )
        rate, unit, rate_from_times, utc_offset = sampling = sampling_of(recording, self.rate)
        filled, grid = without_empty_rows(recording, sampling)
        period_range = shortest * grid.rate, longest * grid.rate
        options = SearchOptions(
            count,
            alpha=alpha,
            seed=check_seed(self.random_state),
            holds_periods=bool(self.exact),
            period_range=period_range,
            share_of_alpha=self._share_of_alpha,
        )
        with threads(self.n_jobs), stages(1 + STAGES, self.verbose) as announce:
            found = self._search(filled, grid, options, announce).for_finer_rows(rate / grid.rate)
        if found.mask is not None:
            found.mask.report(recording.describe_feature)
        angles, self.noise_ = found.findings[: found.model.rank], found.noise
        self.n_components_, self.rate_, self.time_unit_ = len(angles), rate, unit
        self.periods_ = np.array([angle.period / rate for angle in angles])
        set_p_values_and_proposers(self, angles)
        self.diagram_, self.classes_ = np.zeros((0, 2)), np.full(len(angles), -1)
        needs_advice = recording.known is None and not all_accepted(angles)
        loudest = [
            None if amplitude is None else amplitude.feature for amplitude in found.model.amplitudes
        ]
        self._state = TemporalState(
            found.model, named(found.findings, recording, loudest), tuple(found.locked),
            found.width, rate_from_times,
            advice=tuple(advice_for_series(recording, found.findings)) if needs_advice else (),
            uneven=fitted_times(recording, sampling, found.model.follows_time),
            searched=found.searched, labels=found.labels, utc_offset=utc_offset,
        )  # fmt: skip
        warn_of_weak_evidence(found.findings, len(angles), alpha)
        return self

    def fit_transform(
        self,
        X: ArrayLike,
        y: None = None,
        *,
        groups: ArrayLike | str | None = None,
        known: ArrayLike | None = None,
        times: ArrayLike | str | None = None,
        errors: Errors = None,
    ) -> Any:
        """`fit` and then `transform`."""
        recording: Any = self._convert(X, groups, fitting=True, times=times, errors=errors)
        return self.fit(recording, known=known).transform(recording)

    def align(
        self,
        X: ArrayLike,
        known: ArrayLike,
        *,
        groups: ArrayLike | str | None = None,
        times: ArrayLike | str | None = None,
        errors: Errors = None,
    ) -> Self:
        """Give the angles the zero and the direction of known ones, and put those first.

        See `ToroidalCoordinates.align`. Turns in `cycles` then start at the known angle's 0.
        """
        return self._align(with_known(self._series(X, groups, times, errors), known))

    def transform(
        self,
        X: ArrayLike,
        *,
        groups: ArrayLike | str | None = None,
        times: ArrayLike | str | None = None,
        errors: Errors = None,
    ) -> Any:
        """The angles of a recording: radians in [0, 2π), a row for each row.

        The arguments are those of `fit`. Rows without times come at the fitted rate. Each angle
        depends on later rows too; `live` uses only the past. A long recording is smoothed in
        overlapping blocks. A Dask array gives a lazy Dask array.
        """
        recording = self._series(X, groups, times, errors)
        return self._output(self._infer(recording), recording)

    def uncertainty(
        self,
        X: ArrayLike,
        *,
        groups: ArrayLike | str | None = None,
        times: ArrayLike | str | None = None,
        errors: Errors = None,
    ) -> Any:
        """The circular standard deviation of each angle of `transform`, in radians.

        The 90% interval reaches 1.645 of these to each side; on real recordings it is often too
        narrow. The most is π: no idea.
        """
        recording = self._series(X, groups, times, errors)
        return self._infer(recording, uncertainty=True)[:, self.n_components_ :]

    def validate(
        self,
        X: ArrayLike,
        *,
        groups: ArrayLike | str | None = None,
        times: ArrayLike | str | None = None,
        errors: Errors = None,
    ) -> "pd.DataFrame":
        """Is each angle there in a new recording? Any rows get angles, even if the ring is gone.

        Returns
        -------
        pandas.DataFrame
            For each `angle`: the `share` of the variance that it explains, as in `evidence_`, and
            `p`. For a ring, that is the chance that the rows follow the fitted tuning curves so
            well once their features are shifted apart in time. A rhythm outlives such a shift, so
            its period is tested against noise instead; both are NaN if no whole turn fits into X.
        """
        return self._validate(self._series(X, groups, times, errors))

    def cycles(
        self,
        X: ArrayLike,
        *,
        groups: ArrayLike | str | None = None,
        times: ArrayLike | str | None = None,
        errors: Errors = None,
    ) -> "pd.DataFrame":
        """A row for each whole turn in X: each beat, stride, day or lap.

        A turn starts where its angle is 0. There are none in a gap, or where the rhythm is absent.
        Of a constant period at uneven times, they are the turns in which a row was measured.

        Returns
        -------
        pandas.DataFrame
            `component` is the angle's name. `start` is in X's own times, or else in 1 / `rate_`
            from its first row, and `duration` is in 1 / `rate_`. `amplitude` is half the range of
            the waveform, scaled to fit that turn, in the feature that follows the angle most; it
            is NaN for laps, and for an angle that wanders. With groups, there is a `group` too.
        """
        return self._cycles(self._series(X, groups, times, errors))

    def live(self) -> LiveTracker:
        """A tracker whose `update(rows)` gives each row's angles from the past alone.

        Examples
        --------
        >>> import numpy as np
        >>> from toral import TemporalCoordinates
        >>> level = np.cos(np.arange(1200) / 5) + np.random.default_rng(0).normal(0, 0.3, 1200)
        >>> tracker = TemporalCoordinates().fit(level[:1000]).live()
        >>> tracker.update(level[1000:]).shape, tracker.uncertainty.shape
        ((200, 1), (200, 1))
        """
        check_is_fitted(self)
        return self._tracker(self._live_rows, None)

    def inverse_transform(self, X: ArrayLike) -> NDArray[np.float64]:
        """The mean row at angles X (n_samples, n_components_): the waveform, or tuning curves."""
        check_is_fitted(self)
        rows = self._state.model.model.predict(check_angles(X, self.n_components_))
        return rows.clip(0) if self._state.model.channels.are_counts else rows

    def summary(self, time_unit: str | None = None) -> str:
        """As for `ToroidalCoordinates`. `time_unit` names the unit of 1 / rate, such as "h"."""
        check_is_fitted(self)
        return str(self._summary(time_unit))

    @property
    def converged_(self) -> bool:
        """Whether EM converged for every rhythm whose pace is free."""
        return self._state.model.converged

    @property
    def period_errors_(self) -> NDArray[np.float64]:
        """The standard error of each of `periods_`."""
        angles = self._state.findings[: self.n_components_]
        return np.array([angle.period_error / self.rate_ for angle in angles])

    @property
    def ensembles_(self) -> NDArray[np.intp]:
        """The ensemble of each feature, or -1."""
        return labels_or_one(self._state.labels, self.n_features_in_, self.n_components_)

    @property
    def evidence_(self) -> "pd.DataFrame":
        """Every candidate that was tested, with its verdict."""
        return evidence_table(self._state.findings, self.n_components_, self.rate_)

    def topology(
        self,
        X: ArrayLike,
        *,
        groups: ArrayLike | str | None = None,
        times: ArrayLike | str | None = None,
        errors: Errors = None,
    ) -> Topology:
        """The shape of the recording along its angles; of its start, if it is very long.

        See `ToroidalCoordinates.topology`. The points are smoothed rows, or sliding windows.
        """
        return self._topology(self._series(X, groups, times, errors))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_state")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def _search(
        self,
        recording: Recording,
        sampling: Sampling,
        options: SearchOptions,
        announce: Callable[[str], None],
    ) -> SeriesSearch:
        task = SeriesTask(recording, sampling, self.noise, [], options, announce)
        if recording.known is None:
            announce("Reading")
            periods = self._periods_in_rows(
                recording, sampling, options.count, is_patchy(recording) or options.holds_periods
            )
            return search_series(replace(task, periods=periods))
        announce("Decoding")
        count = n_further(options.count, recording)
        if self.period is not None:
            count = count or np.size(self.period) * (options.count is None)
        periods = self._periods_in_rows(recording, sampling, count, False)
        task = replace(task, periods=periods, options=replace(options, count=count))
        found, self.known_errors_ = decode_series(task)
        return found

    def _summary(self, time_unit: str | None = None) -> Summary:
        state, unit, k = self._state, time_unit or self._unit, self.n_components_
        lines = describe_series(
            state.findings[:k],
            state.findings[k:],
            state.locked,
            lambda rows, error: format_period(rows / self.rate_, unit, error / self.rate_),
            state.model.channels.envelope is not None,
        )
        lines += [] if k else describe_range(np.divide(state.searched, self.rate_), unit)
        lines += describe_ensembles(state.findings[:k], self.ensembles_)
        lines += describe_alignment(state.model.model, getattr(self, "known_errors_", ()))
        lines += [] if self.converged_ else [NOT_CONVERGED]
        return Summary(
            headline(state.findings, k, self.alpha), lines, [*state.advice], next_step(k)
        )

    def _align(self, recording: Recording) -> Self:
        frame, state = find_alignment(self, recording), self._state
        model = state.model.reframed(frame.matrix, frame.origin, frame.sources)
        findings = reframed(state.findings, frame, self._speeds)
        places = np.argsort(frame.sources).tolist()
        locked = tuple(
            (places[slow], places[fast], times)
            for slow, fast, times in state.locked
            if not is_mixed(frame.matrix)[[places[slow], places[fast]]].any()
        )
        speeds = np.where(frame.matrix != 0, frame.matrix * self._speeds, 0).sum(axis=1)
        self._state = replace(
            state, model=model, findings=findings, locked=locked, speeds=tuple(speeds.tolist())
        )
        self.periods_ = np.array([angle.period / self.rate_ for angle in findings[: model.rank]])
        self.known_errors_ = frame.errors
        set_p_values_and_proposers(self, findings[: self.n_components_])
        return self

    def _takes_any_features(self) -> bool:
        return hasattr(self, "_state") and KNOWN in self.found_by_

    def _convert(self, X: Any, groups: Any, *, fitting: bool, **timing: Any) -> Recording:
        if library_of(X) and len(getattr(X, "shape", ())) == 1:
            # A model of one series serves any other, whatever that is called.
            X = replace(as_recording(X, series=True), feature_names=None)
        recording = super()._convert(X, groups, fitting=fitting, **timing)
        return self._with_clock(recording, fitting=fitting)

    def _series(self, X: Any, groups: Any, times: Any, errors: Any) -> Recording:
        """New rows for the fitted model."""
        check_is_fitted(self)
        return self._recording(X, groups, fitting=False, times=times, errors=errors)

    @property
    def _unit(self) -> str:
        """Of the periods, in words."""
        in_rows = self.rate_ == 1 and self._state.uneven is None
        return self.time_unit_ or ("rows" if in_rows else "units of time")

    @property
    def _follows_time(self) -> bool:
        return self._state.model.follows_time

    @property
    def _speeds(self) -> NDArray[np.float64]:
        """Signed, in turns a step."""
        return np.array(self._state.speeds or 1 / (self.periods_ * self.rate_))

    @property
    def _sampling(self) -> Sampling:
        return Sampling(
            self.rate_, self.time_unit_, self._state.rate_from_times, self._state.utc_offset
        )

    def _with_clock(self, recording: Recording, *, fitting: bool) -> Recording:
        if fitting:
            return with_clock_to_fit(recording, self.rate)
        return with_clock_of_model(recording, self._sampling, self._state.uneven)

    def _tracker(
        self, to_array: Callable[[Any], NDArray], preprocess: Callable[[NDArray], NDArray] | None
    ) -> LiveTracker:
        return LiveTracker(self._state.model, self._sampling, to_array, preprocess)

    def _infer(self, recording: Recording, uncertainty: bool = False) -> Any:
        with threads(self.n_jobs):
            return infer_series(self._state.model, recording, self._sampling, uncertainty)

    def _validate(self, recording: Recording) -> "pd.DataFrame":
        with threads(self.n_jobs):
            return validate_series(self, recording)

    def _cycles(self, recording: Recording, scales: NDArray | float = 1.0) -> "pd.DataFrame":
        with threads(self.n_jobs):
            return cycle_table(self._state.model, recording, self._sampling, self._speeds, scales)

    def _topology(self, recording: Recording, angles: NDArray | None = None) -> Topology:
        state, periods = self._state, self.periods_ * self.rate_
        check_one_ensemble(state.findings[: self.n_components_])
        with threads(self.n_jobs):
            return topology_of(state.model, recording, self._sampling, state.width, periods, angles)

    def _periods_in_rows(
        self, recording: Recording, sampling: Sampling, count: int | None, at_any_times: bool
    ) -> list[float]:
        if at_any_times:
            limits = 0.0, float(np.ptp(recording.elapsed(*sampling[:2]))) * sampling.rate
        else:
            assert recording.clock is not None
            limits = MIN_STEPS_PER_TURN, recording.clock.longest_segment
        return periods_in_rows(self.period, count, sampling.rate, limits)
