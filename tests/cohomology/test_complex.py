import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from toral.cohomology import SimplicialComplex


def test_faces_are_added_once_and_sorted():
    K = SimplicialComplex([(3, 1, 0, 2), {1, 0}, [5]], n_vertices=7)
    assert K.n_vertices == 7
    assert list(map(tuple, K.edges)) == list(combinations(range(4), 2))
    assert list(map(tuple, K.triangles)) == list(combinations(range(4), 3))


@pytest.mark.parametrize("scale", [0, 1, 2, np.inf])
def test_rips_against_brute_force(scale):
    points = np.random.default_rng(0).integers(0, 5, (20, 2))
    distances = cdist(points, points)
    K = SimplicialComplex.rips(distances, scale)
    for found, size in [(K.edges, 2), (K.triangles, 3)]:
        sets = combinations(range(20), size)
        assert found.tolist() == [list(s) for s in sets if distances[np.ix_(s, s)].max() <= scale]


def test_cochains_are_oriented():
    K = SimplicialComplex([(0, 1), (1, 2)])
    assert K.cochain(np.array([(1, 0, 3), (1, 2, 5)], np.uint8)).tolist() == [-3, 5]
    assert K.cochain([(2, 0, 1), (2, 1, 0.5)], restrict=True).tolist() == [0, -0.5]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SimplicialComplex([0, 1]), "sequences"),
        (lambda: SimplicialComplex([(0, 0)]), "distinct"),
        (lambda: SimplicialComplex([(-1, 0)]), "distinct"),
        (lambda: SimplicialComplex([(0.5, 1)]), "integers"),
        (lambda: SimplicialComplex([(0, 10**13)]), "consecutively"),
        (lambda: SimplicialComplex([(0, 3)], n_vertices=3), "at least 4"),
        (lambda: SimplicialComplex.rips([[0, 1], [2, 0]], 1), "symmetric"),
        (lambda: SimplicialComplex.rips([[0, 1], [1, 0]], np.nan), "scale is nan"),
        (lambda: SimplicialComplex([(0, 1), (2,)]).cochain([(0, 2, 1)]), "restrict=True"),
        (lambda: SimplicialComplex([(0, 1)]).cochain([(0, 2, 1)], restrict=True), "vertices"),
        (lambda: SimplicialComplex([(0, 1)]).cochain([(0, 1, 1), (1, 0, 1)]), "conflicting"),
        (lambda: SimplicialComplex([(0, 1)]).cochain([0, 1, 1]), "shape"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_the_package_loads_without_numba():
    code = "import sys; from toral.cohomology import algorithms; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
