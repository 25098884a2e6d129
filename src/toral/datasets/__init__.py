"""Seeded generators of data with known angles, the paper's four experiments among them.

Each returns `(X, angles)`: the data, and the true angles of each row as radians in [0, 2π), of
shape (n_samples, k). `align` and `error_in_degrees` compare recovered angles with them.
"""

from toral.datasets.neurons import bat_head_direction
from toral.datasets.scoring import align, error_in_degrees
from toral.datasets.shapes import circle, doughnut, genus_two, torus, torus_knot
from toral.datasets.video import figurines
from toral.datasets.waves import kuramoto_sivashinsky

__all__ = [
    "align",
    "bat_head_direction",
    "circle",
    "doughnut",
    "error_in_degrees",
    "figurines",
    "genus_two",
    "kuramoto_sivashinsky",
    "torus",
    "torus_knot",
]
