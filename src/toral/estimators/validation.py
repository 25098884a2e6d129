"""Are a fitted model's angles there in new rows?"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from toral.errors import gathering
from toral.geometry.circle import MIN_POINTS
from toral.geometry.euclidean import dense
from toral.inference.group_offsets import offsets_to_remove
from toral.inference.masking import ArtefactMask
from toral.inference.sampling import dates_on_grid, gridded
from toral.model.cycles import cycles_of
from toral.model.groups import without_group_means
from toral.model.observations import Observations
from toral.model.runs import compared_rows, excerpts
from toral.model.tuning_curves import explained_share, nyquist_order
from toral.recording.groups import Groups
from toral.recording.missing import series_rows
from toral.recording.recording import Recording
from toral.search.evidence.features_apart import NewRows, p_values
from toral.search.series_search import MIN_STEPS_PER_TURN

if TYPE_CHECKING:
    import pandas as pd

# Each surrogate costs as much as the angles do, so only some of the rows are tested.
MAX_POINTS, MAX_TIME_STEPS, N_STRETCHES = 2000, 16_384, 4
_MIN_POINTS, _MIN_TIME_STEPS, _MAX_VALUES = 100, 2048, 2**21


def tested_points(recording: Recording) -> NDArray[np.intp]:
    """A random sample; or stretches of a stored array, which are quicker to read."""
    most = int(np.clip(_MAX_VALUES // recording.n_features, _MIN_POINTS, MAX_POINTS))
    if recording.values.in_memory:
        return compared_rows(len(recording), most)
    return excerpts(len(recording), most, N_STRETCHES)


def validate_points(estimator: Any, recording: Recording) -> "pd.DataFrame":
    if not estimator.n_components_ or len(recording) < MIN_POINTS:
        return _table(*np.full((2, estimator.n_components_), np.nan))
    state, absent = estimator._state, recording.absent_features
    model, rows = state.model, tested_points(recording)
    groups = None if recording.groups is None else recording.groups.take(rows)
    offsets = np.zeros((1, 1))
    if model.offsets is not None or groups is not None:
        offsets, codes, _ = offsets_to_remove(
            model, state.groups, recording.values, recording.groups, absent
        )
        offsets = offsets[codes[rows]]
    groups, data = groups or Groups.single(len(rows)), recording.read(rows)
    # Distances are no features, so the coordinates that they give stand in.
    are_features = estimator.metric != "precomputed"
    data = estimator._checked_points(data) if are_features else model.coordinates(data)

    def infer(values: NDArray) -> tuple[NDArray, NDArray]:
        points = (model.coordinates(values) if are_features else values) - offsets
        turns = model.model.posterior(replace(Observations.of(points), absent=absent)).mean
        return turns, without_group_means(points, groups.codes) / unit

    unit = np.median(model.residual_unit)
    new = NewRows(
        dense(data), groups.rows_by_level(), infer, lambda t: model.model.predict(t) / unit, False
    )
    angles, (turns, scores) = range(estimator.n_components_), infer(new.values)
    shares = [explained_share(_own(estimator, j, scores), turns[:, j], np.inf) for j in angles]
    return _table(shares, p_values(new, angles))


def validate_series(estimator: Any, recording: Recording) -> "pd.DataFrame":
    series, periods = estimator._state.model, estimator.periods_.copy()
    shares, found = np.full((2, series.rank), np.nan)
    if not series.rank or len(recording) < MIN_POINTS:
        return _table(shares, found)
    rhythms = np.flatnonzero(series.has_waveform & np.isfinite(periods))
    if not series.follows_time:
        rows = _tested_time_steps(estimator, recording)
        posterior = series.posterior(rows)
        if wandering := np.flatnonzero(~series.has_waveform).tolist():
            new = _new_series_rows(estimator, rows, by_segment=recording.groups is not None)
            scores = _scores(estimator, rows)
            for j, turns in zip(wandering, posterior.mean.T[wandering], strict=True):
                shares[j] = explained_share(_own(estimator, j, scores), turns, nyquist_order(turns))
            found[wandering] = p_values(new, wandering) if recording.n_features > 1 else np.nan
        for j in rhythms.tolist():  # The pace may have changed since the fit.
            turns = cycles_of(posterior.mean[:, j], posterior.present[:, j], rows.runs.starts)
            if len(turns.durations) > 1:
                periods[j] = turns.durations.mean() / estimator.rate_
        if series.channels.envelope is not None:
            envelope = series.channels(rows).values
            recording = Recording.of(envelope, epochs=rows.runs.labels).with_clock()
    rhythms = rhythms[_can_show(estimator, recording, periods[rhythms])]
    if len(rhythms):
        shares[rhythms], found[rhythms] = _sought_again(estimator, recording, periods[rhythms])
    return _table(shares, found)


def _tested_time_steps(estimator: Any, recording: Recording) -> Observations:
    """A few stretches from all over the grid."""
    series, (values, starts) = estimator._state.model, gridded(recording)
    width = max(recording.n_features, series.model.n_states)
    most = int(np.clip(_MAX_VALUES // width, _MIN_TIME_STEPS, MAX_TIME_STEPS) * series.stride)
    steps = excerpts(len(starts), most, N_STRETCHES)
    starts = starts[steps] | (np.diff(steps, prepend=0) != 1)
    rows = ArtefactMask(series.masks_artefacts)(series_rows(values[steps], 0), starts)
    dates = dates_on_grid(recording, estimator._sampling)
    observations = Observations.of(rows, starts, None if dates is None else dates[steps])
    return replace(observations, absent=recording.absent_features)


def _new_series_rows(estimator: Any, rows: Observations, by_segment: bool) -> NewRows:
    series = estimator._state.model

    def infer(values: NDArray) -> tuple[NDArray, NDArray]:
        observations = rows.with_values(values)
        return series.posterior(observations).mean, _scores(estimator, observations)

    members = np.split(np.arange(rows.n_rows), rows.runs.edges[1:-1] if by_segment else [])
    spread = series.channels.spread
    return NewRows(rows.values, members, infer, lambda t: series.model.predict(t) / spread, True)


def _scores(estimator: Any, rows: Observations) -> NDArray[np.float64]:
    spread = estimator._state.model.channels.spread
    return without_group_means(rows.values / spread, rows.runs.labels)


def _own(estimator: Any, j: int, scores: NDArray[np.float64]) -> NDArray[np.float64]:
    """The features of an angle's ensemble, if there are several."""
    ensembles = estimator.evidence_["ensemble"][: estimator.n_components_]
    return scores[:, estimator.ensembles_ == ensembles[j]] if ensembles.any() else scores


def _can_show(estimator: Any, recording: Recording, periods: NDArray) -> NDArray[np.bool_]:
    """Whether a turn of each fits into the rows."""
    assert recording.clock is not None
    if estimator._follows_time:
        return periods < np.ptp(recording.elapsed(estimator.rate_, estimator.time_unit_))
    steps = periods * estimator.rate_
    return np.asarray((steps > MIN_STEPS_PER_TURN) & (steps < recording.clock.longest_segment))


def _sought_again(estimator: Any, recording: Recording, periods: NDArray) -> NDArray[np.float64]:
    """Shares and p-values. A rhythm outlives any shift, so it is tested against noise instead."""
    pinned = clone(estimator).set_params(
        n_components="auto", period=periods, exact=estimator._follows_time, period_range=None,
        rate=estimator.rate_ if recording.times is None else estimator.rate, verbose=False,
    )  # fmt: skip
    with gathering():
        evidence = pinned.fit(recording).evidence_
    return np.asarray(evidence[["share", "p"]].reindex(range(len(periods)))).T


def _table(
    shares: Sequence[float] | NDArray, p_values: Sequence[float] | NDArray
) -> "pd.DataFrame":
    import pandas as pd

    names = pd.Series([f"angle_{j + 1}" for j in range(len(shares))], dtype=str)
    return pd.DataFrame({"angle": names, "share": np.array(shares), "p": np.array(p_values)})
