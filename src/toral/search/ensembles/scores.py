"""The features on one scale, and how far each of them follows some angles."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from toral.model.fourier import fit_series, fourier_modes, supported_order, waves
from toral.model.groups import without_group_means
from toral.model.runs import compared_rows
from toral.search.findings import Finding

MAX_SCORE = 4.0  # in standard deviations, so that a few rows cannot make a correlation
TUNING_ORDER = 6  # of a feature's Fourier series; several angles share it
TUNING_LEVEL = 0.01  # the chance that any feature which follows no angle is given one
MIN_SHARE_OF_BEST = 0.05  # of the best feature's R²: less may come through a shared gain
N_LEADERS, MIN_SHARE_OF_LEADER = 3, 0.25  # features that a summary names; of the best one's R²
_N_LAGS = 24
_MAX_VALUES, _MIN_ROWS, _MAX_ROWS = 2**22, 200, 20_000


def scored_rows(n_rows: int, n_features: int) -> NDArray[np.intp]:
    """As many as are worth reading."""
    return compared_rows(n_rows, int(np.clip(_MAX_VALUES // n_features, _MIN_ROWS, _MAX_ROWS)))


def standard_scores(values: NDArray, groups: NDArray[np.intp] | None = None) -> NDArray[np.float32]:
    """About each group's mean. A missing value is 0, and so is a constant feature."""
    values = np.asarray(values, float)
    values = values / (np.fmax.reduce(np.abs(values), initial=0) + 1e-300)  # No square overflows.
    groups = np.zeros(len(values), np.intp) if groups is None else groups
    values = np.nan_to_num(without_group_means(values, groups), copy=False)
    spreads = np.sqrt(np.square(values).mean(axis=0))
    scores = (values / np.where(spreads > 1e-13, spreads, np.inf)).clip(-MAX_SCORE, MAX_SCORE)
    return np.asarray(scores - scores.mean(axis=0), np.float32)


def autocorrelations(scores: NDArray) -> NDArray[np.float64]:
    """(lags, columns), of centred columns."""
    lags = range(min(_N_LAGS, len(scores) // 4) + 1)
    sums = np.array(
        [np.einsum("ij,ij->j", scores[lag:], scores[: len(scores) - lag]) for lag in lags]
    )
    return np.asarray(sums[1:] / (sums[0] + 1e-30))


def tuning_shares(scores: NDArray[np.float32], turns: NDArray[np.float64]) -> NDArray[np.float64]:
    """The R² of each feature's Fourier series in the angles; 0 where chance could give it.

    Rows that depend on each other count for less, by Bartlett's formula.
    """
    (n, k), width = turns.shape, scores.shape[1]
    if not k or n <= 2 * k + 2:
        return np.zeros(width)
    modes = fourier_modes(k, supported_order(n, k, max(TUNING_ORDER // k, 3)))
    residuals = (scores - fit_series(scores, turns, modes)(turns)).astype(np.float32)
    total, left = (np.einsum("ij,ij->j", part, part) + 1e-30 for part in (scores, residuals))
    terms = waves(turns, modes)[:, 1:]
    products = autocorrelations(terms - terms.mean(axis=0)).T @ autocorrelations(residuals)
    inflation = np.maximum(1 + 2 * products.max(axis=0), 1)  # of the term with the most noise
    statistics = (total - left) / left * (n - terms.shape[1] - 1) / inflation
    shares = (1 - left / total) * (statistics > chdtri(terms.shape[1], TUNING_LEVEL / width))
    return np.asarray(shares * (shares > MIN_SHARE_OF_BEST * shares.max()), float)


def labels_of(
    scores: NDArray[np.float32], turns: Sequence[NDArray[np.float64]]
) -> NDArray[np.intp]:
    """For each feature, which set of angles predicts it best; -1 if it follows none."""
    shares = [tuning_shares(scores, own) for own in turns]
    return np.argmax([np.zeros(scores.shape[1]), *shares], axis=0) - 1


def with_leaders(
    findings: Sequence[Finding], scores: NDArray[np.float32], turns: NDArray[np.float64]
) -> list[Finding]:
    """Each angle with the few features that follow it best. `turns` are those of the first ones."""
    modes, findings = fourier_modes(1, supported_order(len(scores), 1, TUNING_ORDER)), [*findings]
    for j, own in enumerate(turns.T[..., None]):
        shares = fit_series(scores, own, modes)(own).var(axis=0) / (scores.var(axis=0) + 1e-30)
        best = np.argsort(-shares.round(6), kind="stable")[:N_LEADERS]
        best = best[shares[best] > MIN_SHARE_OF_LEADER * shares.max()]
        findings[j] = replace(findings[j], leaders=tuple(best.tolist()))
    return findings


def followers(
    findings: Sequence[Finding], values: NDArray, turns: NDArray[np.float64],
    groups: NDArray[np.intp] | None,
) -> tuple[list[Finding], NDArray[np.intp]]:  # fmt: skip
    """`with_leaders`, and the labels of the features, if all the angles are one ensemble's."""
    rows = scored_rows(len(turns), values.shape[1])
    scores = standard_scores(values[rows], None if groups is None else groups[rows])
    turns = np.nan_to_num(turns[rows])
    return with_leaders(findings, scores, turns), labels_of(scores, [turns])
