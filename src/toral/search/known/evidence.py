"""The evidence that a decoder of known angles works."""

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import wrap
from toral.model.cycles import cycles_of
from toral.model.grid.model import LabelGap
from toral.model.groups import group_means, without_group_means
from toral.model.known.fitting import KnownFit, scales_for
from toral.model.known.labelled import LabelledRows
from toral.model.known.selection import (
    LINEAR,
    ROOTS,
    features_of,
)
from toral.model.known.transitions import direction_of
from toral.model.long_run import standard_error
from toral.model.tuning_curves import explained_share, nyquist_order
from toral.search.candidate import ACCEPTED, GUESS
from toral.search.evidence import known_labels
from toral.search.evidence.table import KNOWN_LABELS
from toral.search.findings import KNOWN, Finding
from toral.search.options import SearchOptions
from toral.search.smoothing import smoothed, time_scale

MIN_GROUP_RESULTANT = 0.95  # of the labels within groups, from which each group has just one label
_N_CONSTANT_GUESSES = 72


def findings_of_decoder(fit: KnownFit, options: SearchOptions) -> list[Finding]:
    angles = zip(fit.labels, fit.decoded.T, fit.errors, strict=True)
    return [_finding(*angle, options) for angle in angles]


def _finding(data: LabelledRows, turns: NDArray, error: float, options: SearchOptions) -> Finding:
    labels = data.turns[data.labelled, 0]
    guesses = np.arange(_N_CONSTANT_GUESSES) / _N_CONSTANT_GUESSES
    chance = 2 * np.pi * min(np.abs(wrap(labels - guess)).mean() for guess in guesses)
    p_value = _p_value(data, options.seed) if error < chance else 1.0
    scores = (
        f"On held-out {data.holds_out}, its mean error is {np.degrees(error):.1f}°, and that of "
        f"the best constant guess is {np.degrees(chance):.0f}°."
    )
    if (gap := LabelGap.of(labels)).is_wide:
        scores += f" The labels leave {360 * gap.length:.0f}° of the circle empty, " + (
            "so a row from there is misplaced, and its uncertainty is wide if that shows."
            if data.guesses is None
            else "which a circle in the other rows fills, at an assumed spacing."
        )
    is_real = p_value <= options.alpha
    reason = scores if is_real else f"It cannot be decoded. {scores}"
    period = period_error = np.nan
    if is_real and direction_of(data):
        cycles = cycles_of(turns, np.ones(len(turns), bool), data.observations.runs.starts)
        period = float(cycles.durations.mean()) if len(cycles.starts) else np.nan
        period_error = standard_error(cycles.durations)
    share = _share(data, turns)
    verdict = ACCEPTED if is_real else GUESS
    return Finding(
        KNOWN, KNOWN_LABELS.name, p_value, share, verdict, reason, period, period_error=period_error
    )


def _share(data: LabelledRows, turns: NDArray[np.float64]) -> float:
    """As for a circle that is found: without groups' offsets, and in a series standardised."""
    values = features_of(data, LINEAR, None).values
    if data.groups is not None:
        values = without_group_means(values, data.groups)
    if data.segment_starts is not None:
        values = values / np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)
    values = np.where(np.isnan(data.rows), np.nan, values)
    return explained_share(values, turns, nyquist_order(turns))


def _p_value(data: LabelledRows, seed: int) -> float:
    """No setting that the labels chose is used, so only the labels need be reordered."""
    scale = LINEAR if scales_for(data, "auto") == [LINEAR] else ROOTS
    values = features_of(data, scale, None).values
    rows = data.labelled[:: -(-len(data.labelled) // known_labels.MAX_ROWS)]
    turns = data.turns[rows, 0]
    if data.segment_starts is not None:
        features = smoothed(values, time_scale(values / (values.std(axis=0) + 1e-300)), rows)
        return known_labels.p_value(features, turns, known_labels.shifted(turns), seed)
    features, groups = values[rows], np.zeros(len(rows), np.intp)
    if data.groups is not None:
        groups = np.unique(data.groups[rows], return_inverse=True)[1]
        means, labels = (group_means(a, groups) for a in (features, np.exp(2j * np.pi * turns)))
        if np.abs(labels)[groups].mean() < MIN_GROUP_RESULTANT:
            features = features - means[groups]
        else:  # The rows of a group are then one observation.
            features, turns = means, np.angle(labels) / (2 * np.pi)
            groups = np.zeros(len(means), np.intp)
    return known_labels.p_value(features, turns, known_labels.shuffled(turns, groups), seed)
