"""A fitted torus: angles for any point, and the mean point at any angles."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import ROUNDING_TOLERANCE, snap_to_origin, wrap
from toral.geometry.neighbors import nearest
from toral.model.fourier import FourierSeries
from toral.model.interface import AngleModel, OnlineFilter, Posterior, Reliability
from toral.model.observations import Observations
from toral.model.space import Space
from toral.model.torus.chart import Chart, WhitenedSeries


@dataclass(frozen=True)
class Clusters:
    """A point belongs to the cluster of its nearest anchor."""

    space: Space
    anchors: NDArray[np.float64]
    labels: NDArray[np.intp]

    def __call__(self, data: NDArray) -> NDArray[np.intp]:
        return self.labels[nearest(self.space(data), self.anchors, 1)[0][:, 0]]


@dataclass(frozen=True)
class Patch:
    """One cluster. Its angles are (chart - origin) × signs there, and 0 on the others."""

    columns: NDArray[np.intp]  # which of the torus's angles are its own
    chart: Chart | None  # None if it has no angle
    origin: NDArray[np.float64]
    signs: NDArray[np.int64]
    series: FourierSeries  # f, to the points, or to their embedding if there is one
    features: FourierSeries | None  # to the points, where the above is to their embedding
    noise: WhitenedSeries | None  # from the chart's angles; None if it was not fitted
    floors: NDArray[np.float64] | float  # the variance of each angle's parametrisation

    def turns(self, points: NDArray) -> NDArray[np.float64]:
        if self.chart is None:
            return np.zeros((len(points), 0))
        turns = wrap((self.chart(points) - self.origin) * self.signs)
        snap_to_origin(turns)
        return turns

    def sd(self, points: NDArray, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.chart is None:
            return np.zeros((len(points), 0))
        if self.noise is None:
            raise ValueError(
                "This model was saved by Toral 0.1, which did not fit the noise. Fit it again."
            )
        sd = self.noise.sd(self.chart.space(points), turns * self.signs + self.origin)
        return np.asarray(np.minimum(np.sqrt(sd**2 + self.floors), np.pi))


@dataclass(frozen=True)
class Torus(AngleModel):
    """x = f(θ) + Gaussian noise, with θ uniform and independent from row to row."""

    n_angles: int  # any beyond the patches' own are always 0
    clusters: Clusters | None
    patches: tuple[Patch, ...]

    @property
    def rank(self) -> int:
        return self.n_angles

    def posterior(self, rows: Observations) -> Posterior:
        """Its mean is the mode, its sd is π outside an angle's own cluster, and its `states` are
        each row's cluster."""
        labels = None if self.clusters is None else self.clusters(rows.values)
        turns = np.zeros((rows.n_rows, self.rank))
        for patch, own in self._split(labels):
            turns[own, patch.columns] = patch.turns(_rows_of(rows.values, own))
        return Posterior(turns, partial(self._assess, rows.values, turns, labels), labels)

    def predict(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        """In the cluster whose angles are farthest from 0, if any are."""
        away = [np.abs(wrap(turns[:, p.columns])).max(axis=1, initial=0) for p in self.patches]
        bare = np.array([[ROUNDING_TOLERANCE / 2 * (not len(p.columns))] for p in self.patches])
        labels = np.argmax(away + bare, axis=0)
        curves = [patch.features or patch.series for patch in self.patches]
        points = np.empty((len(turns), curves[0].coefficients.shape[1]))
        for label, (patch, curve) in enumerate(zip(self.patches, curves, strict=True)):
            points[labels == label] = curve(turns[labels == label][:, patch.columns])
        return points

    def residuals(self, rows: Observations, posterior: Posterior) -> NDArray[np.float64]:
        left = np.array(rows.values, float)
        for patch, own in self._split(posterior.states):
            means = patch.series(posterior.mean[own, patch.columns])
            left[own if isinstance(own, slice) else own[:, 0]] -= means
        return left

    def online(self, delay: float = 0) -> OnlineFilter:
        return self

    def update(self, rows: Observations) -> Posterior:
        """No row depends on another, so the model is its own online filter."""
        return self.posterior(rows)

    def _assess(self, points: NDArray, turns: NDArray, labels: NDArray | None) -> Reliability:
        sd = np.full(turns.shape, np.pi)
        for patch, own in self._split(labels):
            sd[own, patch.columns] = patch.sd(_rows_of(points, own), turns[own, patch.columns])
        return Reliability.of(sd)

    def _split(self, labels: NDArray | None) -> Iterator[tuple[Patch, NDArray[np.intp] | slice]]:
        """Each patch that has rows, and those as an index beside one of columns."""
        if labels is None:
            yield self.patches[0], slice(None)
        for label in () if labels is None else np.unique(labels):
            yield self.patches[label], np.flatnonzero(labels == label)[:, None]


def _rows_of(points: NDArray, own: NDArray[np.intp] | slice) -> NDArray:
    return points if isinstance(own, slice) else points[own[:, 0]]
