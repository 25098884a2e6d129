"""How often `topology` names a shape rightly."""

import argparse
from collections import Counter
from collections.abc import Callable

import numpy as np
from draws import each
from sections import Table

from toral import SparseToroidalCoordinates, ToroidalCoordinates, datasets

Generator = np.random.Generator

SIZES = (75, 150, 300, 600, 1500, 3000)


def _ring(rng: Generator, n: int, radius: float, centre: float, upright: bool) -> np.ndarray:
    t = rng.uniform(0, 2 * np.pi, n)
    return np.c_[centre + radius * np.cos(t), np.outer(radius * np.sin(t), np.eye(2)[int(upright)])]


def _two_rings(rng: Generator, gap: float) -> np.ndarray:
    radius, n = rng.uniform(0.7, 1), rng.integers(300, 1000)
    second = _ring(rng, n, radius, 1 + gap + radius, rng.random() < 0.5)
    return np.vstack([_ring(rng, n, 1, 0, False), second])


def _sphere_with_loops(rng: Generator) -> np.ndarray:
    sphere, (a, b) = rng.normal(size=(rng.integers(800, 2000), 3)), rng.uniform(0.8, 1.2, 2)
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    return np.vstack([sphere, _ring(rng, 400, a, 1 + a, False), _ring(rng, 400, b, -1 - b, True)])


def _flat(rng: Generator, k: int) -> np.ndarray:
    n = rng.integers(500, 1500) * k
    return datasets.torus(n, n_components=k, noise=rng.uniform(0, 0.1), random_state=rng)[0]


# The right name, the number of angles, and the points before `draw` disguises them.
SHAPES: dict[str, tuple[str, int, Callable[[Generator], np.ndarray]]] = {
    "noisy torus of rank 2": ("torus", 2, lambda rng: _flat(rng, 2)),
    "noisy torus of rank 3": ("torus", 3, lambda rng: _flat(rng, 3)),
    "doughnut": ("torus", 2, lambda rng: datasets.doughnut(noise=0.1, random_state=rng)[0]),
    "figure of eight": ("wedge", 2, lambda rng: _two_rings(rng, 0)),
    "two separate rings": ("separate", 2, lambda rng: _two_rings(rng, rng.uniform(0.7, 3))),
    "sphere with two loops": ("wedge", 2, _sphere_with_loops),
    "genus two": ("surface", 4, lambda rng: datasets.genus_two(5000, random_state=rng)[0]),
    "Gaussian noise, two angles forced": ("unknown", 2, lambda rng: rng.normal(size=(1500, 4))),
}


def draw(shape: Callable[[Generator], np.ndarray], rng: Generator) -> np.ndarray:
    """The shape, shuffled, turned into more dimensions, with some noise and in any units."""
    X = rng.permutation(shape(rng))
    X = X @ np.linalg.qr(rng.normal(size=(X.shape[1] + rng.integers(5), X.shape[1])))[0].T
    return (X + rng.normal(0, rng.uniform(0.01, 0.05), X.shape)) * 10 ** rng.uniform(-3, 3)


def topology(options: argparse.Namespace) -> Table:
    """The name that `topology` gives to fresh draws, when the number of angles is given."""
    yield ["Shape", "Right name", "Paper's pipeline", "Otherwise", "Automatic", "Otherwise"]
    for shape, found in each(options, list(SHAPES), _names):
        row = [shape, SHAPES[shape][0]]
        for names in map(Counter, zip(*found, strict=True)):
            row.append(f"{names.pop(row[1], 0)} of {options.draws}")
            row.append(", ".join(f"{count} {name}" for name, count in names.most_common()))
            options.failed |= "torus" in names
        yield row


def _is_named_at_each_size(kind: str, rng: Generator) -> list[bool]:
    k, named = int(kind), []
    for n in SIZES:
        X = datasets.torus(n, n_components=k, random_state=rng)[0]
        named.append(ToroidalCoordinates(k).fit(X).topology(X).name == "torus")
    return named


def thin_tori(options: argparse.Namespace) -> Table:
    """How often a flat torus is named one, by its number of points, with its rank given."""
    yield ["Rank", *(f"{n:,}" for n in SIZES)]
    for kind, named in each(options, ["2", "3", "4", "5"], _is_named_at_each_size):
        yield [kind, *(f"{share:.0%}" for share in np.mean(named, axis=0))]


def _names(shape: str, rng: Generator) -> list[str]:
    (_, k, points), names = SHAPES[shape], []
    X = draw(points, rng)
    for model in (SparseToroidalCoordinates(k), ToroidalCoordinates(k)):
        try:
            model.fit(X)
        except ValueError:
            names.append("no fit")
        else:
            names.append(model.topology(X).name)
    return names
