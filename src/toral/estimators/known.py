"""Fit known angles to a bounded part of a recording, and any further circles to what they leave."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.estimators.group_offsets import offsets_of_all_groups
from toral.estimators.masking import ArtefactMask
from toral.geometry.euclidean import dense
from toral.geometry.validation import check_finite
from toral.model.channels import channels_of, looks_like_counts
from toral.model.groups import group_means
from toral.model.known.points import DecodedTorus
from toral.model.known.series import DecodedSeries
from toral.recording.known import checked_labels
from toral.recording.missing import read_series
from toral.recording.recording import Recording
from toral.runtime.wording import option
from toral.search.excerpt import Excerpt
from toral.search.known.fitting import KnownFit, fit_known
from toral.search.known.labelled import LabelledRows
from toral.search.options import SearchOptions

_MAX_VALUES, _MIN_ROWS = 2**24, 1500
_MAX_POINTS, _MAX_SERIES_ROWS = 2**14, 2**16  # for one angle; several have more states
_N_STRETCHES = 48  # of a long series
_LABELLED_SHARE = 2 / 3  # of the rows that are read, if there are so many


class DecodedPoints(NamedTuple):
    torus: DecodedTorus
    fit: KnownFit
    rows: NDArray[np.intp]  # that were read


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
    fit = fit_known(data, "auto", options)
    spreads = fit.decoders.residuals(fit.features, fit.turns).std(axis=0)
    torus = DecodedTorus(fit.decoders, np.where(spreads > 0, spreads, np.inf))
    torus = replace(torus, usual_distance=float(np.median(torus.distances(fit.features))) or 1.0)
    if groups is not None and codes is not None:
        differ = fit.knot_rows is not None or len(groups.levels) == 1
        offsets = np.zeros((len(groups.levels), values.shape[1]))
        if fit.knot_rows is not None:
            offsets[: codes.max() + 1] = group_means(torus.points(values) - fit.features, codes)
        torus = replace(torus, offsets=offsets, groups_differ=differ)
        torus = replace(
            torus, offsets=offsets_of_all_groups(torus, recording.values, groups, codes)
        )
    return DecodedPoints(torus, fit, rows)


def decode_series(
    recording: Recording, noise: str, options: SearchOptions, check: Callable[[NDArray], None]
) -> tuple[DecodedSeries, KnownFit, Excerpt]:
    """With what the known angles leave of the rows that were read. `check` sees those rows."""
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
    check(values)
    counts = noise == "poisson" or (noise == "auto" and looks_like_counts(values))
    values = (mask := ArtefactMask(not counts))(values, segment_starts)
    mask.report(recording.describe_feature)
    known = np.where(np.isnan(values).all(axis=1, keepdims=True), np.nan, regular.known[rows])
    codes = None if regular.groups is None else regular.groups.codes[rows]
    fit = fit_known(
        LabelledRows(values, checked_labels(known), codes, segment_starts), noise, options
    )
    channels = channels_of(values, segment_starts, counts)
    model = DecodedSeries(fit.decoders, channels, fit.knot_rows, mask.is_active)
    return model, fit, Excerpt(model.residuals(values, fit.features, fit.turns), segment_starts)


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
    return items[np.argsort(np.arange(len(items)) * (5**0.5 - 1) / 2 % 1)]
