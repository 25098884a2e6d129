"""Fit known angles to a bounded part of a recording, and any further circles to what they leave."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.constants import golden_ratio

from toral.geometry.euclidean import dense
from toral.geometry.validation import check_finite
from toral.inference.group_offsets import offsets_of_all_groups
from toral.inference.masking import ArtefactMask
from toral.model.channels import channels_of
from toral.model.fourier import FourierSeries
from toral.model.groups import group_means
from toral.model.interface import AngleModel
from toral.model.known.fitting import KnownFit, fit_known
from toral.model.known.labelled import LabelledRows
from toral.model.known.selection import LINEAR, features_of
from toral.model.parts import Parts
from toral.model.points import PointModel
from toral.model.series import SeriesModel, tuning_curves_of
from toral.model.transformed import Transformed
from toral.recording.known import checked_labels
from toral.recording.missing import read_series
from toral.recording.recording import Recording
from toral.runtime.wording import option
from toral.search.ensembles.scores import followers
from toral.search.excerpt import Excerpt
from toral.search.grid_task import GridTask
from toral.search.known.completion import completed
from toral.search.known.evidence import findings_of_decoder
from toral.search.options import SearchOptions
from toral.search.series import fit_series_model
from toral.search.series_search import SeriesSearch, SeriesTask, noise_for
from toral.search.smoothing import time_scale

_MAX_VALUES, _MIN_ROWS = 2**24, 1500
_MAX_POINTS, _MAX_SERIES_ROWS = 2**14, 2**16  # for one angle; several have more states
_N_STRETCHES = 48  # of a long series
_LABELLED_SHARE = 2 / 3  # of the rows that are read, if there are so many


class DecodedPoints(NamedTuple):
    model: PointModel
    fit: KnownFit
    rows: NDArray[np.intp]  # that were read
    data: LabelledRows

    def with_further(self, further: PointModel) -> PointModel:
        """Of the circles that were found in the residuals."""
        model = Parts((self.fit.decoder, further.model))
        mean_counts = _mean_counts(self.data, self.fit, further.model)
        return replace(
            self.model, model=model, residual_unit=further.residual_unit, mean_counts=mean_counts
        )


def n_further(count: int | None, recording: Recording) -> int:
    """How many circles are to be sought beside the known angles."""
    assert recording.known is not None
    k = recording.known.shape[1]
    if count is not None and count < k:
        raise ValueError(
            f"{option('n_components')} is {count}, but {k} angles are known. Leave it out."
        )
    return (count or k) - k


def decode_points(recording: Recording, options: SearchOptions) -> DecodedPoints:
    assert recording.known is not None
    is_labelled, rng = ~np.isnan(recording.known).all(axis=1), np.random.default_rng(options.seed)
    rows = _chosen(np.asarray(is_labelled), _most_rows(recording, _MAX_POINTS), rng.permutation)
    values = np.asarray(dense(recording.read(rows)), float)
    if not np.isfinite(values).all():
        bad = int(np.isfinite(values).all(axis=1).argmin())
        check_finite(values[bad : bad + 1], int(rows[bad]))
    groups = recording.groups
    codes = None if groups is None else groups.codes[rows]
    data = LabelledRows(values, checked_labels(recording.known[rows]), codes, None)
    fit = fit_known(data, "auto", options.seed, partial(completed, options))
    spreads = fit.residuals.std(axis=0)
    spreads[spreads == 0] = np.inf
    unit = spreads * (np.median(np.linalg.norm(fit.residuals / spreads, axis=1)) or 1.0)
    model = PointModel(
        fit.decoder, unit, mean_counts=_mean_counts(data, fit), centre=fit.channels.origin
    )
    if groups is not None and codes is not None:
        offsets = np.zeros((len(groups.levels), values.shape[1]))
        offsets[: codes.max() + 1] = group_means(
            model.coordinates(values) - fit.features.values, codes
        )
        differ = fit.channels.knot_rows is not None or len(groups.levels) == 1
        model = replace(model, offsets=offsets, groups_differ=differ)
        model = replace(
            model, offsets=offsets_of_all_groups(model, recording.values, groups, codes)
        )
    return DecodedPoints(model, fit, rows, data)


def _mean_counts(
    data: LabelledRows, fit: KnownFit, further: AngleModel | None = None
) -> FourierSeries | None:
    """If the features are their roots, since the square of a mean root would be too low."""
    if not fit.channels.takes_roots:
        return None
    turns = fit.turns
    if further is not None:
        turns = np.c_[turns, further.posterior(fit.features.with_values(fit.residuals)).mean]
    return tuning_curves_of(features_of(data, LINEAR, None), turns)


def decode_series(task: SeriesTask) -> tuple[SeriesSearch, NDArray[np.float64]]:
    """With the errors on held-out rows. The options' count is that of the further circles."""
    data, mask = _labelled_stretches(task.recording, task.noise)
    fit = fit_known(data, task.noise, task.options.seed, partial(completed, task.options))
    findings = findings_of_decoder(fit, task.options)
    channels = channels_of(data.observations, fit.channels.are_counts)
    channels, k = replace(channels, knot_rows=fit.channels.knot_rows), len(fit.errors)
    if not task.options.count:
        findings, labels = followers(findings, data.rows, fit.turns, data.groups)
        model = Transformed(fit.channels, fit.decoder, _mean_counts(data, fit))
        series = SeriesModel(model, channels, (None,) * k, mask.is_active)
        width = time_scale(fit.features.values)
        return SeriesSearch(series, findings, [], width, fit.noise, labels, mask), fit.errors
    left = Excerpt(
        np.where(np.isnan(data.rows), np.nan, fit.residuals), data.observations.runs.starts
    )
    noise = noise_for("gaussian", left.rows)
    found = fit_series_model(GridTask(left, None, noise, task.periods, task.options, task.announce))
    further = found.model
    model = Transformed(
        fit.channels, Parts((fit.decoder, further.model)), _mean_counts(data, fit, further.model)
    )
    amplitudes = (None,) * k + further.amplitudes
    series = SeriesModel(model, channels, amplitudes, mask.is_active, converged=further.converged)
    locked = [(k + slow, k + fast, times) for slow, fast, times in found.locked]
    findings += found.findings
    turns = np.c_[fit.turns[: len(found.turns)], found.turns]
    findings, labels = followers(findings, data.rows, turns, data.groups)
    return SeriesSearch(series, findings, locked, found.width, fit.noise, labels, mask), fit.errors


def _labelled_stretches(recording: Recording, noise: str) -> tuple[LabelledRows, ArtefactMask]:
    regular = recording.on_grid()
    assert regular.known is not None
    assert regular.clock is not None
    length = max(_most_rows(regular, _MAX_SERIES_ROWS) // _N_STRETCHES, 1)
    starts = np.arange(0, len(regular), length)
    is_labelled = np.logical_or.reduceat(~np.isnan(regular.known).all(axis=1), starts)
    starts = starts[_chosen(is_labelled, _N_STRETCHES, _evenly_spread)]
    parts = [slice(start, min(start + length, len(regular))) for start in starts.tolist()]
    rows = np.concatenate([np.arange(part.start, part.stop) for part in parts])
    values = np.vstack([read_series(regular.values, part) for part in parts]).astype(float)
    segment_starts = regular.clock.segment_starts[rows] | (np.diff(rows, prepend=-2) != 1)
    mask = ArtefactMask(not noise_for(noise, values).takes_counts)
    values = mask(values, segment_starts)
    known = np.where(np.isnan(values).all(axis=1, keepdims=True), np.nan, regular.known[rows])
    codes = None if regular.groups is None else regular.groups.codes[rows]
    return LabelledRows(values, checked_labels(known), codes, segment_starts), mask


def _most_rows(recording: Recording, for_one_angle: int) -> int:
    assert recording.known is not None
    most = for_one_angle // min(recording.known.shape[1], 3) ** 2
    return int(np.clip(_MAX_VALUES // recording.n_features, _MIN_ROWS, most))


def _chosen(is_labelled: NDArray[np.bool_], most: int, ordered: Callable[[Any], Any]) -> NDArray:
    """All of them; or else the labelled first, though not to the exclusion of the others."""
    labelled, others = (ordered(np.flatnonzero(kind)) for kind in (is_labelled, ~is_labelled))
    labelled = labelled[: max(int(_LABELLED_SHARE * most), most - len(others))]
    return np.sort(np.r_[labelled, others[: most - len(labelled)]])


def _evenly_spread(items: NDArray[np.intp]) -> NDArray[np.intp]:
    """In an order of which any start is spread over the whole: that of the golden ratio."""
    return items[np.argsort(np.arange(len(items)) * golden_ratio % 1)]
