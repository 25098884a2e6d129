"""Cases with known angles: public recordings from a folder, and five that are simulated.

The recordings are not part of Toral. `docs/accuracy.md` names their sources.
"""

import contextlib
import io
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
from sklearn.decomposition import PCA

from toral import Dihedrals, SlidingWindow, datasets
from toral.report.curves import INTERVAL

TURN = 2 * np.pi
TIDES = 12.4206012, 23.93447213  # the periods of M2 and K1, in hours
# Their values are the unaligned x, y and z of each atom.
MOLECULES = "acetylacetone", "butane", "methylacetamide", "pentane", "null_tropolone"


@dataclass(frozen=True)
class Case:
    name: str
    points: np.ndarray
    angles: np.ndarray  # NaN for outliers
    groups: np.ndarray | None = None
    rate: float | None = None  # if the rows are in time order
    hexagonal: bool = False  # any two of θ1, θ2 and θ1 + θ2 are a shortest basis
    times: np.ndarray | None = None  # if they are uneven

    @property
    def k(self) -> int:
        return self.angles.shape[1]

    @property
    def axes(self) -> np.ndarray:
        """The true angles that a fit may return."""
        return np.c_[self.angles, self.angles.sum(axis=1)] if self.hexagonal else self.angles

    def error(self, found: np.ndarray) -> float:
        """That of the worst angle, in degrees."""
        if found.shape[1] < self.k or np.isnan(found[~np.isnan(self.angles[:, 0])]).any():
            return 90.0
        bases = combinations(range(self.axes.shape[1]), self.k)
        return min(datasets.error_in_degrees(found, self.axes[:, basis]).max() for basis in bases)

    def coverage(self, found: np.ndarray, deviations: np.ndarray, margin: float = 0) -> float:
        """How often the first angle's 90% interval, plus a margin, holds the true angle that
        suits it best.
        """
        reach = INTERVAL * deviations[:, 0] + margin
        return max(_share_within(reach, found[:, 0], true) for true in self.axes.T)


def _share_within(reach: np.ndarray, found: np.ndarray, true: np.ndarray) -> float:
    """After the best sign and origin. Rows whose interval is the whole circle do not set those."""
    known = ~np.isnan(true + found)
    reach, found, true = reach[known], found[known], true[known]
    phasors, weights = np.exp(1j * (np.outer([1, -1], found) - true)), (reach < np.pi) + 1e-9
    phasors = phasors[np.abs(phasors @ weights).argmax()]
    return float(np.mean(np.abs(np.angle(phasors / (phasors @ weights))) <= reach))


def recorded(folder: Path) -> Iterator[Case]:
    for name in (
        "bat_head_direction", "mouse_head_direction", "grid_cells", "ethanol", "blood_pressure",
        "seattle_temperature",
    ):  # fmt: skip
        with np.load(folder / f"{name}.npz") as file:
            points, angles = file["points"], file["angles"].astype(float)
        yield Case(name.replace("_", " "), points, angles, hexagonal=name == "grid_cells")
    level = np.loadtxt(
        folder / "honolulu_tide.csv", delimiter=",", skiprows=1, usecols=[1], ndmin=2
    )
    windows = SlidingWindow(336, center=True).fit_transform(level)
    yield Case("honolulu tide", windows, TURN * np.arange(len(windows))[:, None] / TIDES)
    with np.load(folder / "coil_objects_1_to_10.npz") as file:
        objects = file["images"]
    for number, images in enumerate(objects, 1):
        frames = images.reshape(72, -1).astype(float)
        yield Case(f"turntable {number}", frames, TURN * np.arange(72)[:, None] / 72)


def raw(folder: Path) -> Iterator[Case]:
    """The recordings in the subfolder `raw`, as their owners hold them."""
    for path in sorted(folder.glob("raw/*.npz")):
        with np.load(path) as file:
            values, rate = file["values"], float(file["rate"])
            if path.stem in MOLECULES:
                values = Dihedrals().fit_transform(values)
            groups, angles = file.get("groups"), file["angles"].astype(float)
        yield Case(path.stem.replace("_", " "), values, angles, groups, rate if rate > 0 else None)


def dreimac_angles(case: Case, standard_range: bool = False) -> np.ndarray | None:
    """With 400 landmarks, or all the rows if there are fewer. None if it refuses."""
    from dreimac import ToroidalCoords

    with contextlib.redirect_stdout(io.StringIO()):
        coordinates = ToroidalCoords(case.points.astype(float), min(400, len(case.points)))
        try:
            found = coordinates.get_coordinates(
                cocycle_idxs=list(range(case.k)), standard_range=standard_range
            )
        except Exception:  # it raises nothing more specific
            return None
    return np.transpose(found)


def principal_angles(case: Case) -> np.ndarray:
    """The angle of each pair of principal components, after centring each group."""
    points = case.points.astype(float)
    for group in [] if case.groups is None else np.unique(case.groups):
        points[case.groups == group] -= points[case.groups == group].mean(axis=0)
    scores = PCA(2 * case.k, random_state=0).fit_transform(points)
    return np.arctan2(scores[:, 1::2], scores[:, ::2])


def simulated() -> Iterator[Case]:
    rng = np.random.default_rng(0)

    def torus(n: int, k: int, width: int, noise: float) -> tuple[np.ndarray, np.ndarray]:
        return datasets.torus(n, n_components=k, n_features=width, noise=noise, random_state=rng)

    yield Case("clean 2-torus", *torus(5000, 2, 4, 0.02))
    yield Case("clean 4-torus", *torus(10_000, 4, 8, 0.02))
    yield Case("noisy 2-torus in 100-D", *torus(5000, 2, 100, 0.25))
    points, angles = torus(5500, 2, 4, 0.02)
    points[:500], angles[:500] = rng.uniform(points.min(0), points.max(0), (500, 4)), np.nan
    yield Case("2-torus with outliers", points, angles)
    angles = rng.vonmises(0, 1.3, (1000, 1))
    radii = rng.normal(1, 0.1, (1000, 1))
    yield Case("uneven circle", radii * np.c_[np.cos(angles), np.sin(angles)], angles)
