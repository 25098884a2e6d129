"""Axes, colour maps and checks on input, for all figures."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from toral.datasets.scoring import as_columns
from toral.runtime.extras import require

Axes = Any  # matplotlib is imported on use

MOST_POINTS = 50_000


def matplotlib(module: str) -> Any:
    return require(f"matplotlib.{module}", "plot", "Plotting")


def axes_or_new(ax: Axes, size: tuple[float, float] = (4.5, 4.5), **options: Any) -> Axes:
    if ax is not None:
        return ax
    return matplotlib("pyplot").figure(figsize=size, layout="constrained").add_subplot(**options)


def color_map(stops: Any) -> Any:
    return matplotlib("colors").LinearSegmentedColormap.from_list("toral", list(stops), N=1024)


def degrees(angles: ArrayLike, columns: int | None = None, name: str = "angles") -> NDArray:
    """Radians as degrees from 0 to 360, with the given number of columns."""
    values = as_columns(angles, name)
    if columns not in (None, values.shape[1]):
        example = "[:, 0]" if columns == 1 else "[:, [0, 1]]"
        raise ValueError(
            f"{name} has {values.shape[1]} column(s), but this figure shows {columns}. "
            f"Choose them, as in angles{example}."
        )
    return np.degrees(values) % 360


def check_same_rows(**arrays: Any) -> None:
    if len({array.shape[0] for array in arrays.values()}) > 1:
        seen = " and ".join(f"{name} has {x.shape[0]:,} rows" for name, x in arrays.items())
        raise ValueError(
            f"{seen}. Give the same rows of each; after a sliding window, drop the last frames."
        )


def drawn_rows(count: int, ax: Axes) -> slice | NDArray[np.intp]:
    """All rows, or a sample of very many, which a note on the axes then owns up to."""
    if count <= MOST_POINTS:
        return slice(None)
    note_sample(MOST_POINTS, count, ax)
    return np.sort(np.random.default_rng(0).choice(count, MOST_POINTS, replace=False))


def note_sample(n_drawn: int, n_rows: int, ax: Axes) -> None:
    if n_drawn < n_rows:
        ax.annotate(
            f"{n_drawn:,} of {n_rows:,} rows", (1, 1), xycoords="axes fraction",
            ha="right", va="bottom", fontsize="x-small",
        )  # fmt: skip


def dots(count: float) -> dict[str, Any]:
    """The style of a scatter plot's markers: the more there are, the smaller."""
    return {"s": np.clip(12_000 / count, 1, 20), "linewidths": 0, "rasterized": count > 1000}


def angle_axis(axis: Any, label: str) -> None:
    axis.set_ticks(range(0, 361, 90), [f"{tick}°" for tick in range(0, 361, 90)])
    axis.set_label_text(label)


def square_of_angles(ax: Axes, across: str, up: str) -> None:
    ax.set(xlim=(0, 360), ylim=(0, 360), aspect="equal")
    angle_axis(ax.xaxis, across)
    angle_axis(ax.yaxis, up)
