"""From rows with some known angles to their decoders, and the evidence that those work."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import wrap
from toral.model.baseline import N_BASELINE_INTERVALS
from toral.model.channels import Channels
from toral.model.cycles import cycles_of
from toral.model.emissions.kinds import noise_kinds
from toral.model.grid.model import LabelGap
from toral.model.grid.walk import MAX_ANGLES
from toral.model.groups import group_means
from toral.model.interface import AngleModel
from toral.model.known.labelled import LabelledRows
from toral.model.known.selection import (
    LINEAR,
    ROOTS,
    DecoderSearch,
    Scale,
    Setting,
    channels_for,
    features_of,
)
from toral.model.known.transitions import direction_of
from toral.model.observations import Observations
from toral.model.parts import Parts
from toral.model.tuning_curves import explained_share, nyquist_order
from toral.recording.known import MIN_LABELS
from toral.search.evidence import known_labels
from toral.search.evidence.table import KNOWN_LABELS
from toral.search.findings import ACCEPTED, GUESS, KNOWN, Finding
from toral.search.known.completion import guesses_in_gap
from toral.search.options import SearchOptions
from toral.search.smoothing import smoothed, time_scale

MIN_JOINT_SHARE = 0.75  # of each angle's labelled rows that have all, for them to be decoded as one
MIN_GROUP_RESULTANT = 0.95  # of the labels within groups, from which each group has just one label
_N_CONSTANT_GUESSES = 72


@dataclass(frozen=True)
class KnownFit:
    decoder: AngleModel  # of the `features`
    channels: Channels  # that make those of the rows
    noise: str
    findings: list[Finding]
    errors: NDArray[np.float64]  # on held-out rows, in radians
    features: Observations
    turns: NDArray[np.float64]  # of each row: the labels where there are any, and else decoded
    residuals: NDArray[np.float64]  # of the features, at the decoded angles


def fit_known(data: LabelledRows, noise: str, options: SearchOptions) -> KnownFit:
    """`noise` is "auto", or the name of a kind."""
    scales, baselines, selections = _scales_for(data, noise), _baselines_for(data), []
    parts = [replace(data, turns=data.turns[:, columns]) for columns in _decoded_together(data)]
    parts = [_completed(part, options) for part in parts]
    for part in parts:  # All take the features that suit the first.
        search = DecoderSearch(part, Setting(scales[0], baselines[0]), options.seed)
        selections.append(search.run(scales, baselines))
        scales, baselines = [selections[0].setting.scale], [selections[0].setting.knot_rows]
    channels = channels_for(data, scales[0], baselines[0])
    features = features_of(data, scales[0], baselines[0])
    decoder = Parts.of([selection.decoder for selection in selections], channels.origin)
    posterior, kind = decoder.posterior(features), scales[0].noise
    errors = np.concatenate([selection.errors for selection in selections])
    alone = (replace(p, turns=t[:, None]) for p in parts for t in p.turns.T)
    findings = [
        _finding(own, decoded, error, options)
        for own, decoded, error in zip(alone, posterior.mean.T, errors, strict=True)
    ]
    return KnownFit(
        decoder, channels, kind.variant_of or kind.tag, findings, errors, features,
        np.where(np.isnan(data.turns), posterior.mean, data.turns),
        decoder.residuals(features, posterior),
    )  # fmt: skip


def _scales_for(data: LabelledRows, noise: str) -> list[Scale]:
    if noise not in ("auto", "gaussian"):
        return [Scale(noise_kinds()[noise])]
    values = data.rows[~np.isnan(data.rows)]
    if noise == "gaussian" or values.min() < 0 or (values % 1).any():
        return [LINEAR]
    in_time = [] if data.segment_starts is None else [Scale(noise_kinds()["poisson"])]
    return [*in_time, ROOTS, LINEAR]


def _baselines_for(data: LabelledRows) -> list[float | None]:
    """Those that are worth trying. The first is used unless another is clearly better."""
    offsets = [] if data.groups is None or not np.ptp(data.groups) else [np.inf]
    drifts = [] if data.segment_starts is None else [len(data.rows) / N_BASELINE_INTERVALS]
    return [*offsets, None, *drifts]


def _decoded_together(data: LabelledRows) -> list[list[int]]:
    k, most = data.turns.shape[1], (~np.isnan(data.turns)).sum(axis=0).max()
    if k <= MAX_ANGLES and len(data.labelled) >= max(MIN_JOINT_SHARE * most, MIN_LABELS):
        return [list(range(k))]
    return [[j] for j in range(k)]


def _completed(data: LabelledRows, options: SearchOptions) -> LabelledRows:
    gap = LabelGap.of(data.turns[data.labelled, 0])
    if data.turns.shape[1] > 1 or not gap.is_wide:
        return data
    guesses = guesses_in_gap(data, gap, options)
    return data if np.isnan(guesses).all() else replace(data, guesses=guesses)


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
    period = np.nan
    if is_real and direction_of(data):
        cycles = cycles_of(turns, np.ones(len(turns), bool), data.observations.runs.starts)
        period = float(cycles.durations.mean()) if len(cycles.starts) else np.nan
    share = _share(data, turns)
    verdict = ACCEPTED if is_real else GUESS
    return Finding(KNOWN, KNOWN_LABELS.name, p_value, share, verdict, reason, period)


def _share(data: LabelledRows, turns: NDArray[np.float64]) -> float:
    """As for a circle that is found: without groups' offsets, and in a series standardised."""
    values = features_of(data, LINEAR, None).values
    if data.groups is not None:
        values = values - group_means(values, data.groups)[data.groups]
    if data.segment_starts is not None:
        values = values / np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)
    values = np.where(np.isnan(data.rows), np.nan, values)
    return explained_share(values, turns, nyquist_order(turns))


def _p_value(data: LabelledRows, seed: int) -> float:
    """No setting that the labels chose is used, so only the labels need be reordered."""
    scale = LINEAR if _scales_for(data, "auto") == [LINEAR] else ROOTS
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
