"""A fitted series: its model, and what is needed to run that on a recording."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np
from numpy.typing import NDArray

from toral.model.binning import posterior_from_bins
from toral.model.channels import Channels
from toral.model.fourier import (
    ROWS_PER_TERM,
    FourierSeries,
    fit_series,
    fourier_modes,
    supported_order,
)
from toral.model.frame import Framed, is_mixed
from toral.model.grid.model import GridModel
from toral.model.interface import AngleModel, Posterior
from toral.model.observations import Observations
from toral.model.parts import Parts
from toral.model.rhythm.calendar import CalendarRhythm
from toral.model.rhythm.model import Rhythm
from toral.model.transformed import Transformed

MAX_JOINT_ORDER = 8  # of the tuning curves to all the angles; a rhythm adds its own harmonics
_MAX_TUNING_ROWS = 24_000


@dataclass(frozen=True)
class Amplitude:
    """Half the range of an angle's waveform, in the feature that follows it most."""

    size: float
    feature: int | None  # None for an envelope


@dataclass(frozen=True)
class SeriesModel:
    model: AngleModel
    channels: Channels  # as the search saw them, and in which the shape shows
    amplitudes: tuple[Amplitude | None, ...]  # None for an angle that has no waveform
    masks_artefacts: bool = False  # if so, invalid codes and dropouts must first be made gaps
    follows_time: bool = False  # if so, the model takes rows at their own times, and not on a grid
    converged: bool = True
    stride: float = 1.0  # rows in a step of the model; more than 1 if most of them were empty

    @property
    def rank(self) -> int:
        return self.model.rank

    def posterior(self, rows: Observations) -> Posterior:
        if self.stride == 1:
            return self.model.posterior(rows)
        return posterior_from_bins(self.model, rows, self.stride)

    @property
    def has_waveform(self) -> NDArray[np.bool_]:
        return np.array([amplitude is not None for amplitude in self.amplitudes], bool)

    def sizes(self, scales: NDArray | float = 1.0) -> list[float]:
        """Of the waveforms, or NaN. `scales` are the units of the features."""
        units = np.broadcast_to(scales, self.channels.origin.shape)
        return [
            np.nan if a is None else a.size * (1 if a.feature is None else units[a.feature])
            for a in self.amplitudes
        ]

    def with_tuning_curves(self, curves: FourierSeries) -> "SeriesModel":
        assert isinstance(self.model, Transformed)
        return replace(self, model=replace(self.model, tuning_curves=curves))

    def reframed(self, matrix: NDArray, origin: NDArray, sources: NDArray) -> "SeriesModel":
        """Each new angle stands for one of the old `sources`. A sum of angles has no size."""
        amplitudes = tuple(
            a and replace(a, size=np.nan) if mixed else a
            for a, mixed in zip(
                (self.amplitudes[j] for j in sources), is_mixed(matrix), strict=True
            )
        )
        return replace(self, model=Framed.of(self.model, matrix, origin), amplitudes=amplitudes)


def walk_and_rhythms(
    channels: Channels, walk: GridModel | None, rhythms: Sequence[Rhythm],
    columns: NDArray[np.intp], origin: NDArray[np.float64], cycles: Sequence[str] = (),
) -> SeriesModel:  # fmt: skip
    """Each rhythm is followed in what the walk and the earlier ones leave.

    Only some `columns` of all their angles are given out, each less its `origin`. `cycles` name
    the calendar's cycle of each rhythm that keeps to one.
    """
    parts: list[AngleModel] = [
        CalendarRhythm(cycle, rhythm) if cycle else rhythm
        for rhythm, cycle in zip_longest(rhythms, cycles)
    ]
    amplitudes: list[Amplitude | None] = [_amplitude_of(rhythm, channels) for rhythm in rhythms]
    if walk is not None:
        parts = [walk, *[Transformed(after_walk(channels), Parts.of(parts))] * bool(parts)]
        amplitudes = [None] * walk.rank + amplitudes
    model = Framed(Parts.of(parts), np.eye(len(amplitudes), dtype=np.int64)[columns], -origin)
    front = channels.for_rhythms() if walk is None else before_walk(channels)
    given_out = tuple(amplitudes[j] for j in columns)
    return SeriesModel(Transformed(front, model), channels, given_out, not channels.are_counts)


def before_walk(channels: Channels) -> Channels:
    """A walk takes the counts themselves, or else the principal components."""
    return replace(channels, axes=None) if channels.are_counts else channels


def after_walk(channels: Channels) -> Channels:
    """From a walk's residuals to the components in which rhythms are followed."""
    width = channels.n_components
    same = Channels(np.zeros(width), np.ones(width), axes=np.eye(width))
    return (channels if channels.are_counts else same).for_rhythms()


def _amplitude_of(rhythm: Rhythm, channels: Channels) -> Amplitude:
    if channels.envelope is not None:
        return Amplitude(float(np.ptp(rhythm.waveform.table) / 2), None)
    ranges = np.ptp(channels.standardized(rhythm.waveform.table), axis=0)
    feature = int(ranges.argmax())
    return Amplitude(float(ranges[feature] * channels.units[feature] / 2), feature)


def tuning_curves_of(
    rows: Observations, turns: NDArray, orders: Sequence[int] = ()
) -> FourierSeries:
    """The regression of rows that have no gap on their angles. Each may ask for a higher order."""
    k, some = turns.shape[1], np.random.default_rng(0).permutation(len(turns))[:_MAX_TUNING_ROWS]
    modes = fourier_modes(k, supported_order(len(some), k, MAX_JOINT_ORDER))
    for axis, order in enumerate(orders):
        harmonics = np.arange(1, min(order, len(some) // (2 * k * ROWS_PER_TERM)) + 1)
        own = np.outer(harmonics, np.eye(k, dtype=np.int64)[axis])
        modes = np.unique(np.vstack([modes, own]), axis=0)
    return fit_series(
        rows.values[some].astype(float), turns[some], modes, rows.weights[some] + 1e-9
    )
