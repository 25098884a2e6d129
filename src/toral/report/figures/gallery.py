"""Sample images or waveforms, laid out by two angles."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from toral.estimators.parameters import check_count
from toral.geometry.euclidean import dense
from toral.recording.convert import paired_recording
from toral.report.colors import INK
from toral.report.figures.canvas import (
    Axes,
    axes_or_new,
    check_same_rows,
    degrees,
    square_of_angles,
)
from toral.report.images import as_rgb, is_image, mosaic, shrunk


def gallery(samples: ArrayLike, angles: ArrayLike, *, grid: int = 8, ax: Axes = None) -> Axes:
    """In each cell of a grid on the flat torus, the sample nearest to the cell's centre.

    A cell that no sample falls in stays empty.

    Parameters
    ----------
    samples : array-like of shape (n, length), (n, height, width) or (n, height, width, channels)
        Waveforms, grey images or colour images.
    angles : array-like of shape (n, 2)
    grid : int, default=8
        The number of cells along each side.
    ax : matplotlib Axes, optional
    """
    pair = degrees(angles, 2)
    recording = paired_recording(samples, pair)
    shape = (recording.n_features,) if recording.sample_shape is None else recording.sample_shape
    stack = dense(recording.read()).reshape(len(recording), *shape)
    if stack.ndim != 2 and not is_image(stack.shape[1:]):
        raise ValueError(
            f"samples has shape {stack.shape}. Give waveforms (n, length), or images "
            "(n, height, width) with any colour channels last."
        )
    check_same_rows(samples=stack, angles=pair)
    cells, rows = _representatives(pair, check_count("grid", grid, 1))
    aspect = 0.75 if stack.ndim == 2 else stack.shape[1] / stack.shape[2]
    ax = axes_or_new(ax, (8, 1 + 7 * min(aspect, 1.2)))
    if stack.ndim == 2:
        _draw_waves(stack[rows].astype(np.float64), cells, 360 / grid, ax)
    else:
        pictures = as_rgb(np.array([shrunk(stack[row], 256) for row in rows]))
        tiles = np.zeros((grid, grid, *pictures.shape[1:3], 4), np.uint8)
        tiles[grid - 1 - cells[:, 1], cells[:, 0]] = np.insert(pictures, 3, 255, axis=3)
        ax.imshow(mosaic(np.concatenate(tiles), grid), extent=(0, 360, 0, 360))
    square_of_angles(ax, "first angle", "second angle")
    ax.set_aspect(aspect)
    return ax


def _representatives(pair: NDArray, grid: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The cells that hold a sample, and the row of the most central one in each."""
    rows = np.flatnonzero(np.isfinite(pair).all(axis=1))
    if not len(rows):
        raise ValueError("Every row of angles holds NaN. Give some that do not.")
    cells = np.array(list(np.ndindex(grid, grid)))
    gaps, nearest = KDTree(pair[rows] * grid / 360).query(cells + 0.5, p=np.inf)
    return cells[gaps <= 0.5], rows[nearest[gaps <= 0.5]]


def _draw_waves(waves: NDArray, cells: NDArray, side: float, ax: Axes) -> None:
    low, high = np.nanmin(waves), np.nanmax(waves)
    across = np.linspace(0.08, 0.92, waves.shape[1])
    up = 0.1 + 0.8 * (waves - low) / (high - low or 1)
    ax.plot(side * (cells[:, :1] + across).T, side * (cells[:, 1:] + up).T, color=INK, linewidth=1)
    borders = np.arange(side, 360 - side / 2, side)
    for draw in (ax.hlines, ax.vlines):
        draw(borders, 0, 360, color="0.9", linewidth=0.6)
