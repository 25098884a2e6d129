"""The standard deviations that come with measurements: their columns, checks and use on a grid."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.errors import InputError
from toral.recording.column_names import words

_ERROR_WORDS = ("e", "err", "error", "errors", "errs", "unc", "uncertainty", "sigma")
MAX_NEGATIVE_SHARE = 0.2
# Of a channel's variance: what a model leaves even of an exact value, so smaller errors are alike.
MODEL_VARIANCE_SHARE = 0.25


def error_columns(names: Sequence[str]) -> dict[int, int]:
    """For each column whose errors another holds by its name, that other: mag_err, e_mag, magerr.

    Beside a single measurement, a column that is only called "err" or "dy" holds its errors too.
    """
    plain = ["".join(words(name)) for name in names]
    places, found = {name: j for j, name in reversed(list(enumerate(plain)))}, dict[int, int]()
    for j, name in enumerate(plain):
        parts = words(names[j])
        # An "e" must be a word of its own, as it starts and ends too many names.
        marks = [mark for mark in _ERROR_WORDS if len(mark) > 1 or mark in parts[:1] + parts[-1:]]
        stems = [name.removesuffix(m) for m in marks] + [name.removeprefix(m) for m in marks]
        stems += ["".join(part for part in parts if part != mark) for mark in marks]
        if (stem := next((s for s in stems if s and s != name and s in places), None)) is not None:
            found.setdefault(places[stem], j)
    if not found and len(names) == 2:
        is_error = [name in (*_ERROR_WORDS[1:], "dy") for name in plain]
        return {is_error.index(False): is_error.index(True)} if sum(is_error) == 1 else {}
    return {j: error for j, error in found.items() if j not in found.values()}


def are_errors(values: NDArray) -> bool:
    """Whether they are no residuals, which are signed. A few negative ones may mark gaps."""
    return bool(np.mean(values < 0) < MAX_NEGATIVE_SHARE)


def checked_errors(
    errors: Any, values: NDArray, describe_feature: Callable[[int], str]
) -> NDArray[np.float64]:
    """One for each value. Where it is missing or 0, the channel's median stands in."""
    try:
        given: NDArray = np.ma.filled(np.ma.asarray(errors, float), np.nan)
        given = given[:, None] if given.shape == values.shape[:1] else given
        given = np.array(np.broadcast_to(given, values.shape))
    except (TypeError, ValueError):
        raise InputError(
            f"errors has shape {np.shape(errors)}, or holds no numbers. Give a standard deviation "
            f"for each of the {values.shape[0]:,} × {values.shape[1]:,} values, or for each row."
        ) from None
    is_there = ~np.isnan(values)
    if (wrong := is_there & ((given < 0) | np.isinf(given))).any():
        row, column = np.argwhere(wrong)[0]
        where = describe_feature(column)
        raise InputError(
            f"The error of row {row + 1:,} in {where} is {given[row, column]:g}. Give a standard "
            "deviation, or make the value NaN if it was not measured."
        )
    is_stated = is_there & (given > 0)
    for j in np.flatnonzero(~is_stated.all(axis=0)):
        stated = given[is_stated[:, j], j]
        given[~is_stated[:, j], j] = np.median(stated) if len(stated) else np.nan
    # A channel with no errors at all is taken to be as precise, for its spread, as the others.
    spreads = np.sqrt(_variances(values))
    relative = np.median(given, axis=0) / np.where(spreads > 0, spreads, np.nan)
    usual = np.median(relative[np.isfinite(relative)]) if np.isfinite(relative).any() else 1.0
    return np.where(np.isnan(given), usual * spreads + 1e-300, given)


def means_by_step(
    values: NDArray, errors: NDArray | None, steps: NDArray[np.intp], n_steps: int
) -> NDArray[np.float64]:
    """The weighted mean of the rows at each step, and NaN where there are none.

    All steps then count alike, so a value is left out if its error would do more harm than good.
    """
    means = np.full((n_steps, values.shape[1]), np.nan)
    if errors is None and np.bincount(steps).max() == 1:
        means[steps] = values
        return means
    for j, variance in enumerate(_variances(values).tolist()):
        rows = np.flatnonzero(~np.isnan(values[:, j]))
        weights = np.ones(len(rows))
        if errors is not None and variance > 0:
            variances = np.square(errors[rows, j]) / variance
            rows = rows[variances <= _largest_useful(variances)]
            weights = 1 / (np.square(errors[rows, j]) / variance + 1e-12)
        totals = np.bincount(steps[rows], weights, n_steps)
        sums = np.bincount(steps[rows], weights * values[rows, j], n_steps)
        means[:, j] = sums / np.where(totals > 0, totals, np.nan)
    return means


def _largest_useful(variances: NDArray[np.float64]) -> float:
    """Up to which the values make their plain mean more precise. They are shares of the total."""
    ordered = np.sort(variances)
    signal = max(1 - ordered.mean(), ordered[len(ordered) // 4])
    precisions = np.arange(1, len(ordered) + 1) ** 2 / np.cumsum(
        ordered + MODEL_VARIANCE_SHARE * signal
    )
    return float(ordered[precisions.argmax()])


def _variances(values: NDArray) -> NDArray[np.float64]:
    """Of each channel, and 0 if it has no values."""
    return np.asarray(np.ma.masked_invalid(np.asarray(values, float)).var(axis=0).filled(0))
