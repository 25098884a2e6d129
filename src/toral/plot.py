"""Figures of diagrams, angles and lattices, drawn with matplotlib (the `plot` extra).

Each function draws on the axes `ax`, or on a new figure, and returns the axes. Angles are given
in radians and shown in degrees.
"""

from toral.report.figures.angles import flat_torus, recovered, scatter, tuning_curves
from toral.report.figures.bars import barcode, diagram
from toral.report.figures.gallery import gallery
from toral.report.figures.gram import correlation, lattice
from toral.report.figures.lens import lens

__all__ = [
    "barcode",
    "correlation",
    "diagram",
    "flat_torus",
    "gallery",
    "lattice",
    "lens",
    "recovered",
    "scatter",
    "tuning_curves",
]
