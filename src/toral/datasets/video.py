"""A rendered stand-in for the video of two turning figurines by Lederman and Talmon."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from toral.datasets.sampling import TURN, Seed
from toral.estimators.parameters import check_count
from toral.geometry.circle import to_radians

_POSES = 360
_TILT = 0.35  # the camera looks down by this angle
_LIGHT = np.array([-0.4, 0.6, 0.7])
_WALL, _PLATFORM = (236, 233, 226), (150, 150, 160)
_GREEN, _ROBE, _DARK = (120, 180, 90), (190, 160, 110), (45, 35, 35)
_FUR, _WHITE, _RED = (185, 115, 60), (250, 245, 235), (200, 50, 50)
_BLUE, _GOLD = (40, 60, 130), (255, 210, 40)

# Figurines are made of balls: right, up, forward, radius, colour.
Ball = tuple[float, float, float, float, tuple[int, int, int]]
_ELF: tuple[Ball, ...] = (
    (0, -0.35, 0, 0.42, _ROBE), (0, -0.05, 0, 0.34, _ROBE), (0, 0.42, 0.08, 0.32, _GREEN),
    (0.38, 0.5, 0.03, 0.13, _GREEN), (0.54, 0.57, 0, 0.08, _GREEN),
    (-0.38, 0.5, 0.03, 0.13, _GREEN), (-0.54, 0.57, 0, 0.08, _GREEN),
    (0.13, 0.5, 0.35, 0.06, _DARK), (-0.13, 0.5, 0.35, 0.06, _DARK),
    (0.3, -0.05, 0.3, 0.12, _GREEN), (-0.3, -0.05, 0.3, 0.12, _GREEN),
    (0, -0.1, -0.4, 0.38, _BLUE), (0, 0.3, -0.42, 0.22, _BLUE), (0.3, -0.3, 0.48, 0.17, _GOLD),
)  # fmt: skip
_DOG: tuple[Ball, ...] = (
    (0, -0.25, -0.22, 0.36, _FUR), (0, -0.18, 0.14, 0.38, _WHITE), (0, 0.06, 0.26, 0.3, _RED),
    (0, 0.32, 0.32, 0.32, _FUR), (0, 0.22, 0.6, 0.18, _WHITE), (0, 0.3, 0.76, 0.07, _DARK),
    (0.26, 0.56, 0.26, 0.12, _DARK), (-0.26, 0.56, 0.26, 0.12, _DARK),
    (0.25, -0.58, 0.3, 0.14, _WHITE), (-0.25, -0.58, 0.3, 0.14, _WHITE),
    (0.25, -0.58, -0.35, 0.14, _FUR), (-0.25, -0.58, -0.35, 0.14, _FUR),
    (0, 0, -0.58, 0.1, _DARK),
)  # fmt: skip


def figurines(
    n_frames: int = 4000, *, height: int = 32, random_state: Seed = 0
) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
    """A rendered video of two figurines on turntables: a stand-in for the paper's photographs.

    During the recording the left one turns about 310 times, and the right one about 450 times
    the other way. The motors wobble a little, so no pair of poses recurs on a schedule.

    Parameters
    ----------
    n_frames : int, default=4000
    height : int, default=32
        In pixels. Frames are twice as wide.
    random_state : int, numpy.random.Generator or None, default=0

    Returns
    -------
    frames : ndarray of uint8, shape (n_frames, height, 2 * height, 3)
        `SlidingWindow` takes them as they are, and an estimator as `frames.reshape(n_frames, -1)`.
    angles : ndarray of shape (n_frames, 2)
        The poses of the left and the right figurine.
    """
    rng = np.random.default_rng(random_state)
    count, height = check_count("n_frames", n_frames, 1), check_count("height", height, 4)
    steps = rng.normal([-310, 450], np.sqrt(count) / 10, (count, 2)) / count
    poses = np.rint(_POSES * (rng.random(2) + steps.cumsum(axis=0))).astype(int) % _POSES
    halves = [
        _render(balls, height)[pose] for balls, pose in zip((_ELF, _DOG), poses.T, strict=True)
    ]
    return np.concatenate(halves, axis=2), to_radians(poses / _POSES)


@lru_cache(maxsize=2)
def _render(balls: tuple[Ball, ...], size: int) -> NDArray[np.uint8]:
    """Every pose of a figurine, drawn at twice the size and averaged for smooth edges."""
    across = (np.arange(2 * size, dtype=np.float32) + 0.5) / size - 1
    x, y = across, -across[:, None]
    scene = np.full((2 * size, 2 * size, 3), _WALL, np.float32)
    scene[np.hypot(x, (y + 0.66) / np.sin(_TILT)) < 0.8] = _PLATFORM
    images = np.tile(scene, (_POSES, 1, 1, 1))
    nearest = np.full(images.shape[:3], -np.inf, np.float32)
    spin = np.exp(1j * TURN * np.arange(_POSES) / _POSES)[:, None, None]
    for right, up, forward, radius, colour in balls:
        floor = (right + 1j * forward) * spin
        side = (floor.imag + 1j * up) * np.exp(-1j * _TILT)  # towards the camera + i · up
        dx, dy = np.broadcast_arrays((x - floor.real) / radius, (y - side.imag) / radius)
        pixels = np.nonzero(dx**2 + dy**2 < 1)
        dx, dy = dx[pixels], dy[pixels]
        dz = np.sqrt(np.maximum(1 - dx**2 - dy**2, 0))
        depth = side.real.ravel()[pixels[0]] + radius * dz
        shade = 0.55 + 0.45 * np.clip(_LIGHT @ [dx, dy, dz], 0, 1)
        front = depth > nearest[pixels]
        seen = tuple(index[front] for index in pixels)
        nearest[seen], images[seen] = depth[front], np.outer(shade[front], colour)
    return images.reshape(_POSES, size, 2, size, 2, 3).mean(axis=(2, 4)).round().astype(np.uint8)
