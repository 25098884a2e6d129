"""Run a model on a coarser grid than that of the rows, most of which are empty."""

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import wrap
from toral.model.interface import AngleModel, Posterior, Reliability
from toral.model.observations import Observations
from toral.model.runs import Runs


def posterior_from_bins(model: AngleModel, rows: Observations, stride: float) -> Posterior:
    """The model sees the mean of every `stride` rows, and its angles are interpolated."""
    there = ~np.isnan(rows.values)
    places = _rows_since_first_value(there.any(axis=1), rows.runs) / stride
    nearest = np.floor(places + 1 / 2 + 1e-6)
    bins = Runs.starting_at(rows.runs.starts | (np.diff(nearest, prepend=0) != 0))
    counts = bins.sums(there.astype(float))
    means = bins.sums(np.where(there, rows.values, 0)) / np.where(counts, counts, np.nan)
    runs = Runs.starting_at(rows.runs.starts[bins.firsts])
    own, offsets, dates = bins.labels, places - nearest, rows.dates
    if dates is not None:
        step = np.median(np.diff(dates)) if len(dates) > 1 else 0
        dates = (dates - offsets * stride * step)[bins.firsts]
    found = model.posterior(Observations(means, np.ones(len(bins)), runs, rows.absent, dates=dates))

    firsts, lasts = runs.spread(runs.firsts)[own], runs.spread(runs.lasts)[own]
    earlier = np.maximum(np.minimum(own - (offsets < 0), lasts - 1), firsts)
    advances = wrap(found.mean[np.minimum(earlier + 1, lasts)] - found.mean[earlier])
    return Posterior(
        found.mean[own] + offsets[:, None] * advances,
        lambda: Reliability._make(part[own] for part in found.reliability),
    )


def _rows_since_first_value(has_value: NDArray[np.bool_], runs: Runs) -> NDArray[np.intp]:
    """In each run. Values that come at regular intervals so lie at the centres of their bins."""
    firsts = np.minimum.reduceat(np.where(has_value, runs.positions, runs.n_rows), runs.firsts)
    return runs.positions - runs.spread(firsts)
