"""Where the labels cover only an arc, let a circle that is found unaided supply the rest."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from toral.model.grid.model import LabelGap
from toral.model.known.labelled import LabelledRows
from toral.model.observations import Observations
from toral.recording.known import MIN_LABELS
from toral.search.excerpt import Excerpt
from toral.search.grid_task import GridTask
from toral.search.options import SearchOptions
from toral.search.points import fit_points
from toral.search.sample import draw_rows
from toral.search.series import fit_series_model
from toral.search.series_search import noise_for

MIN_ARC_CORRELATION = 0.5  # of the found angle with the labels, along their arc
MAX_SPEED_RATIO = 2.5  # of the two there, either way


def _guesses_in_gap(
    data: LabelledRows, gap: LabelGap, options: SearchOptions
) -> NDArray[np.float64]:
    """An angle for each unlabelled row that such a circle puts in the gap; else NaN.

    The found angle is stretched evenly, so that it meets the labels at both ends.
    """
    guesses, unlabelled = np.full(data.turns.shape, np.nan), np.isnan(data.turns[:, 0])
    if np.count_nonzero(unlabelled) < MIN_LABELS:
        return guesses
    arc, best = 1 - gap.length, MIN_ARC_CORRELATION
    along = (data.turns[data.labelled, 0] - gap.start - gap.length + 1e-9) % 1
    for found in _unaided(data, SearchOptions(alpha=options.alpha, seed=options.seed)):
        own = found[data.labelled]
        middle = np.angle(np.exp(2j * np.pi * own).sum()) / (2 * np.pi)
        own = (own - middle + 1 / 2) % 1 - 1 / 2
        (speed, start), correlation = np.polyfit(along, own, 1), abs(np.corrcoef(along, own)[0, 1])
        covered = abs(speed) * arc
        if correlation > best and 1 / MAX_SPEED_RATIO < abs(speed) < min(MAX_SPEED_RATIO, 1 / arc):
            beyond = (np.sign(speed) * (found - middle - start)) % 1 - covered
            angles = gap.start + gap.length * beyond / (1 - covered)
            best, guesses[:, 0] = correlation, np.where(unlabelled & (beyond > 0), angles, np.nan)
    return guesses


def _unaided(data: LabelledRows, options: SearchOptions) -> NDArray[np.float64]:
    """A row for each circle that passes the tests."""
    if data.segment_starts is not None:
        excerpt, noise = Excerpt(data.rows, data.segment_starts), noise_for("auto", data.rows)
        series = fit_series_model(GridTask(excerpt, None, noise, [], options, lambda _: None)).model
        return series.model.posterior(data.observations).mean.T
    groups = None if data.groups is None else np.unique(data.groups, return_inverse=True)[1]
    draw = draw_rows(data.rows, True, np.zeros(0, np.intp), options.seed)
    found = fit_points(data.rows, draw, groups, True, options, lambda _: None)
    points = data.rows if found.offsets is None else data.rows - found.offsets[groups]
    return found.torus.posterior(Observations.of(points)).mean.T


def completed(options: SearchOptions, data: LabelledRows) -> LabelledRows:
    """With guesses in any wide gap of the labels."""
    gap = LabelGap.of(data.turns[data.labelled, 0])
    if data.turns.shape[1] > 1 or not gap.is_wide:
        return data
    guesses = _guesses_in_gap(data, gap, options)
    return data if np.isnan(guesses).all() else replace(data, guesses=guesses)
