"""The ensembles of a series."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from toral.model.channels import channels_of
from toral.model.ensembles import Ensemble, Ensembles, FeatureSet
from toral.model.observations import Observations
from toral.model.series import Amplitude, SeriesModel
from toral.search.ensembles.partition import feature_sets, may_have_sets
from toral.search.ensembles.scores import scored_rows, standard_scores
from toral.search.ensembles.selection import Fitted, Selection, select_ensembles
from toral.search.grid_task import GridTask
from toral.search.series import SeriesFit, fit_series_model
from toral.search.smoothing import smoothed, time_scale

DRIFT_WIDTHS = 32  # of the smoothing: what is slower would link unrelated features by chance


def fit_series_ensembles(task: GridTask) -> tuple[SeriesFit, NDArray[np.intp]]:
    """As `fit_series_model`. With the labels of the features."""
    values, segments = task.excerpt.rows[task.placed_rows], task.excerpt.segment_starts.cumsum() - 1
    may_part = not task.periods and may_have_sets(*values.shape)
    if may_part:
        rows, scores = _smoothed_scores(values, segments, task.noise.takes_counts)
        starts = np.diff(segments[rows], prepend=-1) > 0
        fast = Observations.of(scores.astype(float), starts).faster_than(DRIFT_WIDTHS).values
    else:
        rows = scored_rows(*values.shape)
        scores = standard_scores(values[rows], segments[rows])

    def fit(source: FeatureSet | None, count: int | None, share: float) -> Fitted[SeriesFit]:
        own = task if source is None else task.of_features(source.columns)
        found = fit_series_model(
            replace(own, options=replace(task.options.spending(share), count=count))
        )
        return Fitted(source, share, found, found.findings, found.turns[rows])

    may_part = may_part and may_have_sets(*scores.shape)
    sets = feature_sets(standard_scores(fast), in_time=True) if may_part else []
    chosen = select_ensembles(
        fit, [FeatureSet(columns) for columns in sets], scores, task.options.count
    )
    if (first := chosen.members[0]).source is None:
        return replace(first.fit, findings=chosen.findings), chosen.labels
    return _joined(chosen, task), chosen.labels


def _smoothed_scores(
    values: NDArray, segments: NDArray[np.intp], counts: bool
) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
    """Rows as far apart as the smoothing is wide, and the features there."""
    scores = standard_scores(np.sqrt(values) if counts else values, segments[: len(values)])
    width = time_scale(scores)
    most = len(scored_rows(*values.shape))
    rows = np.arange(0, len(values), max(int(width), -(-len(values) // most)))
    return rows, standard_scores(smoothed(scores, width, rows))


def _joined(chosen: Selection[SeriesFit], task: GridTask) -> SeriesFit:
    members, amplitudes, locked = [], list[Amplitude | None](), []
    for member in chosen.members:
        assert member.source is not None
        columns, series, first = member.source.columns, member.fit.model, len(amplitudes)
        members.append(Ensemble(member.source, series.model))
        locked += [(first + slow, first + fast, times) for slow, fast, times in member.fit.locked]
        amplitudes += [
            a if a is None or a.feature is None else replace(a, feature=int(columns[a.feature]))
            for a in series.amplitudes
        ]
    fits = [member.fit for member in chosen.members]
    # The shape shows in the members' own features.
    rows, own = task.excerpt.observations, np.hstack([m.features.columns for m in members])
    is_own = np.isin(np.arange(rows.values.shape[1]), own)
    channels = channels_of(rows.with_values(rows.values * is_own), task.noise.takes_counts)
    mean = channels.filled(rows).values.mean(axis=0, dtype=float)
    model = SeriesModel(
        Ensembles(tuple(members), mean), channels, tuple(amplitudes),
        fits[0].model.masks_artefacts, converged=all(fit.model.converged for fit in fits),
    )  # fmt: skip
    turns = np.hstack([fit.turns[task.placed_rows] for fit in fits])
    return SeriesFit(model, chosen.findings, locked, fits[0].width, turns)
