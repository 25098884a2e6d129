"""Figures of angles, features and diagrams, drawn with matplotlib (the `plot` extra).

Each function draws on the axes `ax`, or on a new figure, and returns the axes. Angles are given
in radians and shown in degrees.
"""

from toral.report.figures.angles import (
    directions,
    flat_torus,
    loops,
    recovered,
    ring,
    scatter,
    torus,
)
from toral.report.figures.bars import barcode, diagram
from toral.report.figures.features import heat_map, rate_maps, tuning_curves, waveform
from toral.report.figures.gallery import gallery
from toral.report.figures.gram import correlation, lattice
from toral.report.figures.lens import lens
from toral.report.figures.timeline import over_time, period_over_time

__all__ = [
    "barcode",
    "correlation",
    "diagram",
    "directions",
    "flat_torus",
    "gallery",
    "heat_map",
    "lattice",
    "lens",
    "loops",
    "over_time",
    "period_over_time",
    "rate_maps",
    "recovered",
    "ring",
    "scatter",
    "torus",
    "tuning_curves",
    "waveform",
]
