"""The transformer for recordings in time."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import issparse
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from toral.errors import NoCircleWarning, ToralWarning
from toral.estimators.base import (
    MIN_POINTS,
    AngleTransformer,
    check_columns,
    check_option,
    check_range,
)
from toral.estimators.conventions import check_angles, count_of, seed_of, unwrapped
from toral.estimators.excerpts import excerpts_of, place_in_blocks, rows_in
from toral.estimators.timing import fresh_rows, rate_of
from toral.estimators.verdict import NO_CYCLE, doubts, verdict_in_time
from toral.geometry.circle import to_radians
from toral.model.channels import looks_like_counts
from toral.model.course import Course
from toral.runtime.progress import stages
from toral.runtime.threads import threads
from toral.search.choices import Choices
from toral.search.ordered import STAGES, Motion, fit_course
from toral.search.smoothed import shape_of
from toral.streaming.rows import check_stored, is_stored

_SHAPE_VALUES = 2**22


@dataclass(frozen=True)
class TemporalState:
    course: Course
    motions: tuple[Motion, ...]
    locked: tuple[tuple[int, int, int], ...]
    runner_up: Motion | None
    width: float  # in rows, of the smoothing in which the shape shows
    time_unit: str | None


class TemporalCoordinates(AngleTransformer):
    """Find the angles in a recording, with no window and no smoothing to choose.

    It decides whether each angle *turns*, as a heartbeat or a year does, or *wanders*, as a heading
    does. A turning angle increases, evenly on average, and is 0 where its waveform peaks. Each
    row's angles also use the rows before and after it.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        How many angles. With a number, a warning names those that the data does not support.
    rate : float, default=1.0
        Rows in a unit of time. Left at 1, it is taken from a time index, in rows a second.
    period : float or sequence of float, optional
        Rough periods, in 1 / rate, of rhythms to follow. They come first, in this order, and are
        the only angles unless `n_components` asks for more.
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
        Mean periods, in 1 / `rate_`; NaN for an angle that wanders.
    p_values_ : ndarray of shape (n_components_,)
    found_by_ : ndarray of str, of shape (n_components_,)
        "windows" or "period" for an angle that turns; "plane", "persistence" or "steps" for one
        that wanders.
    rate_ : float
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

    metric = "euclidean"

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        rate: float = 1.0,
        period: float | ArrayLike | None = None,
        noise: str = "auto",
        alpha: float = 0.05,
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.n_components = n_components
        self.rate = rate
        self.period = period
        self.noise = noise
        self.alpha = alpha
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: None = None, *, groups: ArrayLike | None = None) -> Self:
        """Find the angles in X, of shape (n_samples,) or (n_samples, n_features), in time order.

        NaN is a gap. X may be a series of pandas' or pynapple's, or a memory-mapped, HDF5, Zarr or
        Dask array. `groups` labels trials or separate recordings: time does not run across them.
        """
        for name in [name for name in vars(self) if name == "_state" or name.endswith("_")]:
            delattr(self, name)
        count, alpha = count_of(self.n_components), check_range("alpha", self.alpha, 0, 1)
        check_option("noise", self.noise, ("auto", "poisson", "gaussian"))
        check_range("rate", self.rate, np.finfo(float).tiny, np.finfo(float).max)
        rows, fresh, own = self._rows(X, groups, fitting=True)
        rate = own if own and self.rate == 1 else float(self.rate)
        periods = self._periods(rate, count, fresh)
        with threads(self.n_jobs), stages(1 + STAGES, self.verbose) as announce:
            announce("Reading")
            excerpt, overview = excerpts_of(rows, fresh)
            counts = self.noise == "poisson" or (
                self.noise == "auto" and looks_like_counts(excerpt.rows)
            )
            _check_counts(excerpt.rows, counts)
            choices = Choices(count, alpha=alpha, seed=seed_of(self.random_state))
            found = fit_course(excerpt, overview, counts, periods, choices, announce)
        motions = found.motions
        self.n_components_, self.rate_ = len(motions), rate
        self.noise_ = "poisson" if counts else "gaussian"
        self.periods_ = np.array([motion.period / rate for motion in motions])
        self.p_values_ = np.array([motion.reported for motion in motions])
        self.found_by_ = np.array([motion.found_by for motion in motions], object)
        self.diagram_, self.classes_ = np.zeros((0, 2)), np.full(len(motions), -1)
        unit = "s" if rate == own else "rows" if rate == 1 else None
        self._state = TemporalState(
            found.course, tuple(motions), tuple(found.locked), found.runner_up, found.width, unit
        )
        if not motions:
            warnings.warn(NO_CYCLE, NoCircleWarning, stacklevel=2)
        elif message := doubts(self.p_values_, alpha):
            warnings.warn(message, ToralWarning, stacklevel=2)
        return self

    def fit_transform(
        self, X: ArrayLike, y: None = None, *, groups: ArrayLike | None = None
    ) -> Any:
        """`fit` and then `transform`."""
        return self.fit(X, groups=groups).transform(X, groups=groups)

    def transform(self, X: ArrayLike, *, groups: ArrayLike | None = None) -> Any:
        """The angles of a recording at the fitted rate: radians in [0, 2π), a row for each row.

        A long one is placed in overlapping blocks. A Dask array gives a lazy Dask array.
        """
        return self._place(X, groups, partial(_angles, self._course()))

    def uncertainty(self, X: ArrayLike, *, groups: ArrayLike | None = None) -> Any:
        """The circular standard deviation of each angle of `transform`, in radians.

        About nine in ten true angles lie within 1.645 of these. The most is π: no idea.
        """
        return self._place(X, groups, partial(_deviations, self._course()))

    def inverse_transform(self, X: ArrayLike) -> NDArray[np.float64]:
        """The mean row at angles X (n_samples, n_components_): the waveform, or tuning curves."""
        typical = self._course().typical
        assert typical is not None
        rows = typical(check_angles(X, self.n_components_))
        return rows.clip(0) if self.noise_ == "poisson" else rows

    def summary(self, time_unit: str | None = None) -> str:
        """A few plain lines on what was found. `time_unit` names that of 1 / rate, such as "h"."""
        check_is_fitted(self)
        state = self._state
        unit = time_unit or state.time_unit
        return verdict_in_time(
            state.motions, state.locked, state.runner_up, self.alpha, self.rate_, unit, self.noise_
        )

    def topology(self, X: ArrayLike, *, groups: ArrayLike | None = None) -> Any:
        """The shape of the recording along its angles; of its start, if it is very long.

        See `ToroidalCoordinates.topology`. The points are smoothed rows, or sliding windows.
        """
        from toral.estimators.topology import topology_of

        course, (rows, fresh, _) = self._course(), self._rows(X, groups, fitting=False)
        start = slice(0, min(max(_SHAPE_VALUES // rows.shape[1], 2**14), 2**17, len(fresh)))
        with threads(self.n_jobs):
            angles = _angles(course, some := rows_in(rows, start), fresh[start])
            points = shape_of(course, some, self._state.width, self.periods_ * self.rate_)
            return topology_of(points, angles, "euclidean")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _course(self) -> Course:
        check_is_fitted(self)
        return self._state.course

    def _place(self, X: Any, groups: ArrayLike | None, function: Any) -> Any:
        rows, fresh, own = self._rows(X, groups, fitting=False)
        if own and self._state.time_unit == "s" and not np.isclose(own, self.rate_, rtol=0.02):
            raise ValueError(
                f"The series has {own:g} rows a second, but the model was fitted on "
                f"{self.rate_:g}. Resample it."
            )
        with threads(self.n_jobs):
            return place_in_blocks(function, self._course(), rows, fresh)

    def _rows(
        self, X: Any, groups: ArrayLike | None, *, fitting: bool
    ) -> tuple[Any, NDArray[np.bool_], float | None]:
        """X as a table; the rows at which time starts afresh; and any rate of its own."""
        rows = unwrapped(X)
        rows = rows.to_frame() if hasattr(rows, "iloc") and rows.ndim == 1 else rows
        if is_stored(rows):
            check_stored(rows)
            named = np.empty((0, int(np.prod(rows.shape[1:]))))
        else:
            check_columns(named := rows)
            if np.ma.isMaskedArray(rows):
                rows = np.ma.filled(rows.astype(float), np.nan)
            rows = check_array(
                rows,
                accept_sparse="csr",
                ensure_2d=False,
                allow_nd=True,
                ensure_all_finite=False,
                estimator=self,
                input_name="X",
            )
            if not issparse(rows):
                rows = rows.reshape(len(rows), -1).astype(
                    rows.dtype if rows.dtype.kind in "fiu" else float, copy=False
                )
            named = named if hasattr(named, "columns") and hasattr(X, "columns") else rows
        validate_data(self, named, reset=fitting, skip_check_array=True)
        if fitting and rows.shape[0] < MIN_POINTS:
            raise ValueError(
                f"Found {rows.shape[0]} sample(s), but a circle needs at least {MIN_POINTS}. "
                "Give one row for each moment."
            )
        fresh = fresh_rows(X, groups, rows.shape[0])
        return rows, fresh, rate_of(X, fresh)

    def _periods(self, rate: float, count: int | None, fresh: NDArray[np.bool_]) -> list[float]:
        """The pinned periods, in rows."""
        given: list[Any] = [] if self.period is None else np.ravel(self.period).tolist()
        longest = float(np.diff(np.flatnonzero(fresh), append=len(fresh)).max())
        if count is not None and len(given) > count:
            raise ValueError(
                f"n_components is {count}, but period lists {len(given)}. Leave one out."
            )
        for period in given:
            if isinstance(period, str) or not 2 < period * rate <= longest:
                raise ValueError(
                    f"period is {period!r}. Use a number in the units of 1 / rate, over two rows "
                    f"({2 / rate:g}) and within the recording's length ({longest / rate:g})."
                )
        return [period * rate for period in given]


def _check_counts(rows: NDArray, counts: bool) -> None:
    if np.isnan(rows).all():
        raise ValueError("Every value is missing. Give a series with some numbers in it.")
    if counts and np.nanmin(rows) < 0:
        raise ValueError(
            f"The noise is 'poisson', but a value is {np.nanmin(rows):g}. Give counts, or use "
            "noise='gaussian'."
        )


def _angles(course: Course, rows: NDArray, fresh: NDArray[np.bool_]) -> NDArray[np.float64]:
    return to_radians(course.place(rows, fresh)[:, : len(course.columns)])


def _deviations(course: Course, rows: NDArray, fresh: NDArray[np.bool_]) -> NDArray[np.float64]:
    return course.place(rows, fresh)[:, len(course.columns) :]
