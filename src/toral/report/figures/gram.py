"""Figures of inner products: the correlation matrix, and the lattice of classes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from toral.lattice.reduction import reduce_lattice
from toral.report.colors import CHOSEN, DIVERGING, INK, OTHER
from toral.report.figures.canvas import Axes, axes_or_new, color_map
from toral.report.gram import cosines

_MOST_NUMBERED = 8
_MOST_STEPS = 60


def correlation(matrix: ArrayLike, *, ax: Axes = None) -> Axes:
    """A correlation or Gram matrix. The numbers are its entries, and the colours their cosines.

    Parameters
    ----------
    matrix : array-like of shape (k, k)
        Such as the result of `dirichlet_correlation`, or an estimator's `gram_`.
    ax : matplotlib Axes, optional
    """
    gram, ax = _square(matrix, 1), axes_or_new(ax, (4, 4))
    shades = cosines(gram)
    ax.imshow(shades, cmap=color_map(DIVERGING), vmin=-1, vmax=1)
    if len(gram) <= _MOST_NUMBERED:
        largest = np.abs(gram).max() or 1
        rounded = np.round(gram, 2 - int(np.floor(np.log10(largest)))) + 0.0
        for i, j in np.ndindex(gram.shape):
            color = "white" if abs(shades[i, j]) > 0.7 else INK
            ax.text(j, i, f"{rounded[i, j]:.3g}", ha="center", va="center", color=color)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(range(len(gram)), [str(j + 1) for j in range(len(gram))])
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return ax


def lattice(model: Any, *, pair: tuple[int, int] | None = None, ax: Axes = None) -> Axes:
    """The lattice that two classes span, with those two (dashed) and its reduced basis (solid).

    Each dot is a circle-valued map, and its squared distance from the origin is the map's energy.

    Parameters
    ----------
    model : fitted estimator, or a Gram matrix of shape (k, k)
    pair : two int, optional
        Which rows of the Gram matrix to take; by default the two that are most correlated.
    ax : matplotlib Axes, optional
    """
    if hasattr(model, "fit") and not hasattr(model, "gram_"):
        raise ValueError(f"This {type(model).__name__} has no gram_. Fit a Toral model first.")
    gram = _square(getattr(model, "gram_", model), 2)
    if pair is None:
        pair = divmod(int((np.abs(cosines(gram)) - 2 * np.tri(len(gram))).argmax()), len(gram))
    if len(pair) != 2 or len(set(pair) & set(range(len(gram)))) != 2:
        raise ValueError(f"pair is {pair!r}. Give two different rows from 0 to {len(gram) - 1}.")
    gram = gram[np.ix_(pair, pair)]
    change = reduce_lattice(gram)
    before = np.linalg.cholesky(gram / gram[0, 0])
    after = change @ before
    # A vector and its negative are the same angle: draw those on the side of the given ones.
    after *= np.where(after @ before.sum(axis=0) < 0, -1, 1)[:, None]
    ends, ax = np.vstack([before, after, [0, 0]]), axes_or_new(ax)
    centre, reach = (ends.min(axis=0) + ends.max(axis=0)) / 2, np.ptp(ends, axis=0).max()
    steps = np.arange(-_MOST_STEPS, _MOST_STEPS + 1)
    points = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) @ after
    ax.scatter(*points[(np.abs(points - centre) < reach).all(axis=1)].T, s=22, color=OTHER)
    _arrows(after, ax, color=CHOSEN, linewidth=2.5, label="after reduction")
    _arrows(before, ax, color=INK, linewidth=1.2, linestyle="--", label="before")
    ax.set(xlim=centre[0] + [-reach, reach], ylim=centre[1] + [-reach, reach], aspect="equal")
    ax.set(xticks=[], yticks=[])
    ax.legend(loc="lower center", ncols=2, fontsize="small", framealpha=1)
    return ax


def _arrows(vectors: NDArray, ax: Axes, **style: Any) -> None:
    ax.plot(*np.array([vectors[0], [0, 0], vectors[1]]).T, **style)
    head = {"arrowstyle": "-|>", "color": style["color"], "shrinkB": 0, "mutation_scale": 16}
    for vector in vectors:
        ax.annotate("", vector, 0.99 * vector, arrowprops=head)


def _square(matrix: ArrayLike, least: int) -> NDArray[np.float64]:
    gram = np.asarray(matrix, dtype=np.float64)
    if gram.ndim != 2 or not least <= len(gram) == gram.shape[1] or not np.isfinite(gram).all():
        raise ValueError(
            f"The matrix has shape {gram.shape}. Give a finite square matrix of inner products, "
            f"of at least {least} class(es)."
        )
    return gram
