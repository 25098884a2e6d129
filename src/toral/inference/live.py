"""The tracker that `live` returns."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.errors import warn
from toral.geometry.circle import to_radians
from toral.inference.sampling import Sampling
from toral.model.interface import Posterior, Reliability
from toral.model.observations import Observations
from toral.model.screening import Screen
from toral.model.series import SeriesModel
from toral.recording.time.clock import SECONDS
from toral.recording.time.live import Stamps, given_times

MAX_BRIDGED_STEPS = 2**16  # after a longer gap, the tracker starts afresh
MIN_PATIENCE, CONTEXT_OVER_PATIENCE = 16, 64  # so that it is a quarter turn of a slow rhythm
_MAX_BLOCK_ROWS = 1024  # so that a long block's likelihoods take little memory

BAD_VALUES = "Some values are far out of range, or are no counts, so they are taken as gaps."
BAD_TIMES = (
    "A time is missing, or earlier than the one before it, so that row is taken as the next."
)


class _LastStep(NamedTuple):
    time: float
    turns: NDArray[np.float64]
    advance: NDArray[np.float64]  # of the angles, in that step
    posterior: Posterior  # which ends with it


class LiveTracker:
    """Gives the angles of rows as they arrive, from the past alone. Get one from `model.live()`.

    It needs about two turns to settle, and its memory does not grow.
    """

    def __init__(
        self,
        series: SeriesModel,
        sampling: Sampling,
        to_array: Callable[[Any], NDArray],
        preprocess: Callable[[NDArray], NDArray] | None = None,
    ) -> None:
        self._series, self._sampling = series, sampling
        self._to_array, self._preprocess = to_array, preprocess
        self._n_features, self._filter = len(series.channels.origin), series.model.online()
        patience = max(series.model.context_rows // CONTEXT_OVER_PATIENCE, MIN_PATIENCE)
        self._screen, self._warned = Screen(series.channels, patience), set[str]()
        self._seconds = (
            SECONDS.get(sampling.unit or "", 0) * sampling.from_times
        )  # 0 if no date counts
        self._last: _LastStep | None = None
        self._next_time = 0.0  # of a row that comes with none
        self._posterior, self._one_row = self._joined([]), Observations.of(np.zeros((1, 0)))

    @property
    def uncertainty(self) -> NDArray[np.float64]:
        """The circular standard deviation of each angle of the last `update`, in radians."""
        return self._posterior.sd

    def update(self, rows: Any, *, times: Any = None) -> NDArray[np.float64]:
        """The angles (n_rows, n_components_) of the next rows, in radians in [0, 2π).

        `rows` is (n_rows, n_features), or a data frame, or one flat row; for a model of one
        feature, any number of its values. They come at the given `times`, or else at the fitted
        rate. NaN is a gap, and so is a wild value. A row whose time goes back is taken as the next.
        The angles do not depend on how the rows are cut into blocks.
        """
        rows = self._checked(rows)
        if times is not None:
            unit, utc_offset = self._sampling.unit, self._sampling.utc_offset
            return self._at_times(rows, given_times(times, len(rows), unit, utc_offset))
        if self._series.follows_time:
            raise ValueError(
                "The model's angles follow from the time. Give update(rows, times=...)."
            )
        if self._series.stride != 1:
            return self._at_times(
                rows, Stamps(self._next_time + np.arange(len(rows)) / self._sampling.rate)
            )
        self._posterior = self._advance(rows)
        return to_radians(self._posterior.mean)

    def _update_at(self, rows: NDArray, stamps: Stamps) -> NDArray[np.float64]:
        """As `update`, with times that are already numbers in the model's unit."""
        return self._at_times(self._checked(rows), stamps)

    def _at_times(self, rows: NDArray, stamps: Stamps) -> NDArray[np.float64]:
        elapsed, dates = stamps.elapsed, stamps.dates if self._seconds else None
        if self._series.follows_time:
            is_timed = np.isfinite(elapsed)[:, None]
            found = self._advance(
                np.where(is_timed, rows, np.nan),
                np.where(is_timed[:, 0], elapsed, 0),
                None if dates is None else np.nan_to_num(dates),
            )
            self._posterior = Posterior(
                np.where(is_timed, found.mean, np.nan),
                lambda: Reliability.of(np.where(is_timed, found.sd, np.pi)),
            )
        else:
            dates = np.full(len(rows), np.nan) if dates is None else dates
            stamped = zip(rows, elapsed.tolist(), dates.tolist(), strict=True)
            self._posterior = self._joined([self._at_time(*row) for row in stamped])
        return to_radians(self._posterior.mean)

    def _at_time(self, row: NDArray[np.float64], time: float, date: float) -> Posterior:
        """The first row near a step that has a value stands for it."""
        stride, last = self._series.stride, self._last
        rate = self._sampling.rate / stride
        steps = 1.0 if last is None else (time - last.time) * rate
        if last is not None and not steps >= -1 / 2:
            self._warn_once(BAD_TIMES)
            time = time if math.isfinite(time) else last.time + 1 / rate
            last, steps = last._replace(time=time - 1 / rate), 1.0
        elif steps > MAX_BRIDGED_STEPS:
            self._filter, last, steps = self._series.model.online(), None, 1.0
        self._next_time = time + 1 / self._sampling.rate
        # An empty row leaves the step open, if the next row will be near it too.
        is_empty = stride != 1 and last is not None and np.isnan(row).all()
        if (n_steps := round(steps + 1 / stride) - 1 if is_empty else round(steps)) > 0:
            step_time = time if last is None else last.time + n_steps / rate
            leads = (step_time - time + np.arange(1 - n_steps, 1) / rate) * self._seconds
            values = np.r_[np.full((n_steps - 1, len(row)), np.nan), row[None]]
            found = self._advance(values, None, date + leads if math.isfinite(date) else None)
            turns = np.r_[found.mean[:1] if last is None else last.turns[None], found.mean]
            advance = (turns[-1] - turns[-2] + 1 / 2) % 1 - 1 / 2
            last = self._last = _LastStep(step_time, turns[-1], advance, found)
        assert last is not None
        since = (time - last.time) * rate if math.isfinite(time - last.time) else 0
        latest = last.posterior
        return Posterior(
            (last.turns + last.advance * since)[None], lambda: Reliability.of(latest.sd[-1:])
        )

    def _advance(
        self, rows: NDArray[np.float64], times: NDArray | None = None, dates: NDArray | None = None
    ) -> Posterior:
        """By one step for each row, unless they come at `times`. Bad values are overwritten."""
        found: list[Posterior] = []
        while len(rows):
            n_rows, has_bad_values, restarts = self._screen(rows[:_MAX_BLOCK_ROWS])
            if has_bad_values:
                self._warn_once(BAD_VALUES)
            plain = self._one_row if n_rows == 1 else Observations.of(rows[:n_rows])
            block, rows = Observations(rows[:n_rows], plain.weights, plain.runs), rows[n_rows:]
            if times is not None:
                block.times, times = times[:n_rows], times[n_rows:]
            if dates is not None:
                block.dates, dates = dates[:n_rows], dates[n_rows:]
            found.append(self._filter.update(block))
            if restarts:
                self._filter = self._series.model.online()
        return found[0] if len(found) == 1 else self._joined(found)

    def _joined(self, found: list[Posterior]) -> Posterior:
        none = np.empty((0, self._series.model.rank))
        means = np.vstack([none, *(part.mean for part in found)])
        return Posterior(means, lambda: Reliability.of(np.vstack([none, *(p.sd for p in found)])))

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)

    def _checked(self, rows: Any) -> NDArray[np.float64]:
        if type(rows) is not np.ndarray:
            is_plain = type(rows) in (list, tuple) or np.isscalar(rows)
            rows = np.asarray(rows if is_plain else self._to_array(rows))
        if rows.dtype.kind not in "fiub":
            raise ValueError(
                f"The rows are of type {rows.dtype}. Give real numbers, with NaN for a gap."
            )
        if rows.ndim != 2:
            is_column = rows.ndim < 2 and (self._n_features == 1 or not rows.size)
            rows = rows.reshape(
                (-1, self._n_features) if is_column else (len(rows) if rows.ndim > 2 else 1, -1)
            )
        if rows.shape[1] != self._n_features:
            raise ValueError(
                f"A row has {rows.shape[1]} values, but the model was fitted on "
                f"{self._n_features} features. Give an array of shape (n_rows, {self._n_features})."
            )
        if self._preprocess is not None and len(rows):
            rows = self._preprocess(np.where(np.isinf(rows), np.nan, rows))
        return rows.astype(float, "C")
