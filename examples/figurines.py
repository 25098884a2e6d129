"""Two turning figurines: a rendered stand-in for the video of Lederman and Talmon, or theirs."""

from math import ceil
from pathlib import Path

import numpy as np
from comparison import NAMES, compare, panels, parser, save
from sklearn.decomposition import PCA

import toral
from toral import datasets, plot


def windows_of(frames: np.ndarray) -> np.ndarray:
    """The paper's window, d = 4 and τ = 1. Principal components keep the windows small."""
    pixels = frames.reshape(len(frames), -1).astype(np.float32)
    components = PCA(min(60, *pixels.shape), random_state=0).fit_transform(pixels)
    return toral.SlidingWindow(5).fit_transform(components)


def photographs(folder: Path) -> np.ndarray:
    """One camera's frames, in the order of their names, at most 64 pixels high."""
    data = toral.read(folder)
    step = ceil(data.frame_shape[0] / 64)
    return data.points.reshape(len(data), *data.frame_shape)[:, ::step, ::step]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("folder", nargs="?", type=Path, help="a folder of photographs")
    options = arguments.parse_args()
    if options.folder:
        frames, poses = photographs(options.folder), None
    else:
        print("The video is a rendered stand-in, and not the paper's photographs.")
        frames, poses = datasets.figurines(random_state=options.seed)
    X = windows_of(frames)
    result = compare(X, 2, landmarks=options.landmarks)
    matrices = result.show()

    figure, axes = panels(1, 2, (13, 4))
    for (name, angles), ax in zip(result.angles.items(), axes, strict=True):
        turns = np.abs(np.unwrap(angles, axis=0)[-1] - angles[0]) / (2 * np.pi)
        print(f"The {name} angles turn {turns[0]:.0f} and {turns[1]:.0f} times.")
        plot.gallery(frames[: len(X)], angles, grid=6, ax=ax).set_title(name)
    if poses is not None:
        for name in NAMES:
            errors = datasets.error_in_degrees(result.angles[name], poses[: len(X)])
            print(f"Errors of the {name} angles, in degrees: {errors.round(1)}")
    save(options.out, figurines_matrices=matrices, figurines=figure)


if __name__ == "__main__":
    main()
