"""From rows with some known angles to their decoders."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.model.baseline import N_BASELINE_INTERVALS
from toral.model.channels import Channels
from toral.model.emissions.kinds import noise_kinds
from toral.model.grid.walk import MAX_ANGLES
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
from toral.model.observations import Observations
from toral.model.parts import Parts
from toral.recording.known import MIN_LABELS

MIN_JOINT_SHARE = 0.75  # of each angle's labelled rows that have all, for them to be decoded as one


@dataclass(frozen=True)
class KnownFit:
    decoder: AngleModel  # of the `features`
    channels: Channels  # that make those of the rows
    noise: str
    labels: list[LabelledRows]  # of each angle alone
    errors: NDArray[np.float64]  # on held-out rows, in radians
    features: Observations
    decoded: NDArray[np.float64]  # each row's angles
    turns: NDArray[np.float64]  # the same, but the labels where there are any
    residuals: NDArray[np.float64]  # of the features, at the decoded angles


def fit_known(
    data: LabelledRows, noise: str, seed: int, complete: Callable[[LabelledRows], LabelledRows]
) -> KnownFit:
    """`noise` is "auto", or the name of a kind. `complete` may add guesses where labels lack."""
    scales, baselines, selections = scales_for(data, noise), _baselines_for(data), []
    parts = [replace(data, turns=data.turns[:, columns]) for columns in _decoded_together(data)]
    parts = [complete(part) for part in parts]
    for part in parts:  # All take the features that suit the first.
        search = DecoderSearch(part, Setting(scales[0], baselines[0]), seed)
        selections.append(search.run(scales, baselines))
        scales, baselines = [selections[0].setting.scale], [selections[0].setting.knot_rows]
    channels = channels_for(data, scales[0], baselines[0])
    features = features_of(data, scales[0], baselines[0])
    decoder = Parts.of([selection.decoder for selection in selections], channels.origin)
    posterior, kind = decoder.posterior(features), scales[0].noise
    errors = np.concatenate([selection.errors for selection in selections])
    alone = [replace(part, turns=turns[:, None]) for part in parts for turns in part.turns.T]
    return KnownFit(
        decoder, channels, kind.variant_of or kind.tag, alone, errors, features, posterior.mean,
        np.where(np.isnan(data.turns), posterior.mean, data.turns),
        decoder.residuals(features, posterior),
    )  # fmt: skip


def scales_for(data: LabelledRows, noise: str) -> list[Scale]:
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
