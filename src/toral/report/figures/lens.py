"""A figure of projective or lens coordinates, in a disc whose rim is glued to itself."""

import numpy as np
from numpy.typing import ArrayLike

from toral.estimators.parameters import check_count
from toral.report.colors import INK
from toral.report.figures.canvas import Axes, axes_or_new, check_same_rows, dots, drawn_rows


def lens(
    vectors: ArrayLike, color: ArrayLike | None = None, *, prime: int = 2, ax: Axes = None
) -> Axes:
    """The output of `LensCoordinates`, in a disc. The arcs between arrows on its rim are one arc.

    The first entry is 1 in size at the centre, and 0 on the rim. The direction is that of the
    next two entries if they are real, or of the next one if it is complex. Others are not shown.

    Parameters
    ----------
    vectors : array-like of shape (n_samples, n_components + 1)
    color : array-like of shape (n_samples,), optional
        A number for each point.
    prime : int, default=2
        That of the model.
    ax : matplotlib Axes, optional
    """
    points, prime = np.asarray(vectors), check_count("prime", prime, 2)
    if points.ndim != 2 or points.shape[1] < 2 or np.iscomplexobj(points) != (prime > 2):
        raise ValueError(
            f"vectors has shape {points.shape} and type {points.dtype}, with prime={prime}. Give "
            "the output of LensCoordinates, and its prime: the vectors are complex if that is odd."
        )
    values = None if color is None else np.asarray(color)
    if values is not None:
        check_same_rows(vectors=points, color=values)
    ax = axes_or_new(ax)
    rows = drawn_rows(len(points), ax)
    first, rest = points[rows, 0], points[rows, 1:]
    # Of each point's vectors, that whose first entry is nearest the positive reals.
    turn = np.exp(-2j * np.pi * np.rint(np.angle(first) * prime / (2 * np.pi)) / prime)
    plane = rest[:, 0] if prime > 2 else rest[:, :2] @ np.array([1, 1j])[: rest.shape[1]]
    places = plane * turn / (1 + np.abs(first))
    ax.scatter(
        places.real, places.imag, c=None if values is None else values[rows], **dots(len(places))
    )
    rim = np.exp(2j * np.pi * np.linspace(0, 1, 361))
    ax.plot(rim.real, rim.imag, color=INK, linewidth=1)
    for angle in 360 * np.arange(prime) / prime:
        ax.plot(
            np.cos(np.radians(angle)),
            np.sin(np.radians(angle)),
            marker=(3, 0, angle),
            color=INK,
            markersize=10,
        )
    ax.set(xlim=(-1.08, 1.08), ylim=(-1.08, 1.08), aspect="equal")
    ax.set_axis_off()
    return ax
