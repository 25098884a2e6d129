"""The map from any point to its angles, for one cluster of the data."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import wrap
from toral.geometry.neighbors import nearest
from toral.model.fourier import FourierSeries
from toral.model.misfit import MisfitCheck, Standardized
from toral.model.observations import Observations
from toral.model.space import Space
from toral.model.torus.quadrature import quadrature

# A plane places new rows if it gives this share of the fitted ones their angle, to within a reach.
MIN_PLANAR_SHARE = 0.95
REFINED_REACH = 1 / 8  # in turns, where Gauss-Newton steps then finish the job
UNREFINED_REACH = 1 / 64  # and where none do


@dataclass(frozen=True)
class WhitenedSeries:
    """The fitted model, in coordinates in which its noise is white."""

    whitening: NDArray[np.float64]  # (dimensions, c), to those in which f moves
    series: FourierSeries  # f there

    def __call__(self, points: NDArray, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.series.project(points @ self.whitening, turns)

    def sd(self, points: NDArray, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        """How far the true angles may lie from `turns`, in radians."""
        white, means = points @ self.whitening, self.series(turns)
        sd = quadrature(self.series, white, turns, np.ones(len(white))).sd
        # Those are given the other angles, which widen them as far as their directions overlap.
        modes = self.series.modes.repeat(2, axis=0)
        overlaps = modes.T * np.square(self.series.coefficients[1:]).sum(axis=1) @ modes
        wider = np.sqrt(np.maximum(np.linalg.pinv(overlaps).diagonal() * overlaps.diagonal(), 1))
        # The angles have taken up the noise along the torus.
        across = max(1 - turns.shape[1] / white.shape[1], 1 / 2)
        residuals, tuning = white - means, means - self.series.coefficients[0]
        return MisfitCheck().widened(
            wider * sd,
            Observations.of(white),
            lambda some: Standardized(residuals[some], tuning[some], across),
        )


@dataclass(frozen=True)
class Chart:
    """Each circle is read off its plane, or else off the nearest anchors.

    `basis` combines those angles. The refinement, if any, then sharpens the first of them.
    """

    space: Space
    planes: NDArray[np.float64]  # (dimensions + 1, 2 × circles): affine maps, side by side
    anchors: NDArray[np.float64]
    phasors: NDArray[np.float64]  # (anchors, 2 × other circles): cosine and sine, side by side
    neighbors: int
    basis: NDArray[np.int64]
    refinement: WhitenedSeries | None

    def __call__(self, data: NDArray) -> NDArray[np.float64]:
        return self.turns(self.space(data))

    def turns(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        z = in_plane(points, self.planes)
        if self.phasors.size:
            z = np.c_[z, self._interpolate(points)]
        turns = np.arctan2(z[:, 1::2], z[:, ::2]) @ (self.basis.T / (2 * np.pi))
        if self.refinement is not None:
            k = self.refinement.series.modes.shape[1]
            turns[:, :k] = self.refinement(points, turns[:, :k])
        return turns

    def _interpolate(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """A linear partition of unity, on balls that reach just to the next anchor."""
        around, distances = nearest(points, self.anchors, self.neighbors + 1)
        weights = distances[:, -1:] * (1 + 1e-9) - distances + 1e-300
        return (weights[:, None, :] @ self.phasors[around])[:, 0]


def in_plane(points: NDArray[np.float64], plane: NDArray[np.float64]) -> NDArray[np.float64]:
    """Apply an affine map, whose last row is its offset, to the leading dimensions."""
    return points[:, : len(plane) - 1] @ plane[:-1] + plane[-1]


def plane_for(points: NDArray[np.float64], turns: NDArray[np.float64]) -> NDArray[np.float64]:
    """The affine map that best takes the points to the unit circle at their angle."""
    return affine_regression(points) @ np.c_[np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)]


def affine_regression(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """The matrix that takes values at the points to the affine map which fits them best."""
    lifted = np.c_[points, np.ones(len(points))]
    gram = lifted.T @ lifted
    gram[np.diag_indices_from(gram)] *= 1 + 1e-10
    gram[np.diag_indices_from(gram)] += 1e-18 * len(points)
    return np.linalg.inv(gram) @ lifted.T


def chart_of(
    space: Space,
    points: NDArray[np.float64],
    turns: NDArray[np.float64],
    width: int,
    neighbors: int,
    refinement: WhitenedSeries | None,
    exact: bool,
) -> Chart:
    """The chart that gives the points those angles. Planes lie in the first `width` dimensions.

    A plane is quick, and serves where the sample has no point. It is used for an angle that it
    gives closely enough for the refinement to finish, unless the anchors must be met `exact`ly.
    """
    planes = [plane_for(points[:, :width], angle) for angle in turns.T]
    z = in_plane(points, np.hstack(planes))
    errors = np.abs(wrap(np.arctan2(z[:, 1::2], z[:, ::2]) / (2 * np.pi) - turns))
    refined = 0 if refinement is None else refinement.series.modes.shape[1]
    reach = np.where(np.arange(len(planes)) < refined, REFINED_REACH, UNREFINED_REACH)
    flat = (np.mean(errors < reach, axis=0) >= MIN_PLANAR_SHARE) & (not exact)
    phasors = np.exp(2j * np.pi * turns[:, ~flat], order="C").view(np.float64)
    return Chart(
        space,
        np.ascontiguousarray(np.hstack(planes)[:, flat.repeat(2)]),
        np.zeros((0, 0)) if flat.all() else points,
        phasors,
        neighbors,
        np.eye(len(planes), dtype=np.int64)[:, np.argsort(~flat, kind="stable")],
        refinement,
    )
