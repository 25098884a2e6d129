"""The ensembles of a series."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from toral.model.channels import channels_of
from toral.model.emissions.interface import Emissions
from toral.model.ensembles import Ensemble, Ensembles
from toral.model.observations import Observations
from toral.model.series import Amplitude, SeriesModel
from toral.search.ensembles.partition import feature_sets, may_have_sets
from toral.search.ensembles.scores import scored_rows, standard_scores
from toral.search.ensembles.selection import Fitted, Input, Selection, select_ensembles
from toral.search.excerpt import Excerpt
from toral.search.options import SearchOptions
from toral.search.series import SeriesFit, fit_series_model, placed_rows
from toral.search.smoothing import smoothed, time_scale

DRIFT_WIDTHS = 32  # of the smoothing: what is slower would link unrelated features by chance


def fit_series_ensembles(
    excerpt: Excerpt,
    overview: Excerpt | None,
    noise: type[Emissions],
    periods: list[float],
    options: SearchOptions,
    announce: Callable[[str], None],
    share: float,
) -> tuple[SeriesFit, NDArray[np.intp]]:
    """As `fit_series_model`. With the labels of the features."""
    values, segments = excerpt.rows[placed_rows(excerpt)], excerpt.segment_starts.cumsum() - 1
    may_part = not periods and may_have_sets(*values.shape)
    if may_part:
        rows, scores = _smoothed_scores(values, segments, noise.takes_counts)
        starts = np.diff(segments[rows], prepend=-1) > 0
        fast = Observations.of(scores.astype(float), starts).faster_than(DRIFT_WIDTHS).values
    else:
        rows = scored_rows(*values.shape)
        scores = standard_scores(values[rows], segments[rows])

    def fit(source: Input | None, count: int | None, part: float) -> Fitted[SeriesFit]:
        own, long = (
            e and source and replace(e, rows=e.rows[:, source.columns]) for e in (excerpt, overview)
        )
        found = fit_series_model(
            own or excerpt, long or overview, noise, periods, replace(options, count=count),
            announce if source is None else lambda _: None, share * part,
        )  # fmt: skip
        return Fitted(source, found, found.findings, found.turns[rows])

    may_part = may_part and may_have_sets(*scores.shape)
    sets = feature_sets(standard_scores(fast), in_time=True) if may_part else []
    chosen = select_ensembles(fit, [Input(columns) for columns in sets], scores, options.count)
    if (first := chosen.members[0]).source is None:
        return replace(first.fit, findings=chosen.findings), chosen.labels
    return _joined(chosen, excerpt, noise), chosen.labels


def _smoothed_scores(
    values: NDArray, segments: NDArray[np.intp], counts: bool
) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
    """Rows as far apart as the smoothing is wide, and the features there."""
    scores = standard_scores(np.sqrt(values) if counts else values, segments[: len(values)])
    width = time_scale(scores)
    most = len(scored_rows(*values.shape))
    rows = np.arange(0, len(values), max(int(width), -(-len(values) // most)))
    return rows, standard_scores(smoothed(scores, width, rows))


def _joined(chosen: Selection[SeriesFit], excerpt: Excerpt, noise: type[Emissions]) -> SeriesFit:
    members, amplitudes, locked = [], list[Amplitude | None](), []
    for member in chosen.members:
        assert member.source is not None
        columns, series, first = member.source.columns, member.fit.model, len(amplitudes)
        members.append(Ensemble(columns, None, series.model))
        locked += [(first + slow, first + fast, times) for slow, fast, times in member.fit.locked]
        amplitudes += [
            a if a is None or a.feature is None else replace(a, feature=int(columns[a.feature]))
            for a in series.amplitudes
        ]
    fits = [member.fit for member in chosen.members]
    # The shape shows in the members' own features.
    is_own = np.isin(np.arange(excerpt.rows.shape[1]), np.hstack([m.columns for m in members]))
    mean = channels_of(excerpt.observations, noise.takes_counts).origin
    channels = channels_of(
        excerpt.observations.with_values(excerpt.rows * is_own), noise.takes_counts
    )
    model = SeriesModel(
        Ensembles(tuple(members), mean), channels, tuple(amplitudes),
        fits[0].model.masks_artefacts, converged=all(fit.model.converged for fit in fits),
    )  # fmt: skip
    turns = np.hstack([fit.turns[: len(excerpt.rows[placed_rows(excerpt)])] for fit in fits])
    return SeriesFit(model, chosen.findings, locked, fits[0].width, turns)
