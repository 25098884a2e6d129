"""The surface of genus two: four classes, which reduction sorts into holes and tubes."""

import numpy as np
from comparison import NAMES, compare, panels, parser, save

from toral import SparseToroidalCoordinates, datasets, plot


def windings(model: SparseToroidalCoordinates) -> np.ndarray:
    """How often each angle (row) turns around the left and right hole, and left and right tube."""
    t = np.linspace(0, 2 * np.pi, 200)
    hole = np.c_[6 + 3 * np.cos(t), 3 * np.sin(t), 0 * t]
    tube = np.c_[11 + 2 * np.cos(t), 0 * t, 2 * np.sin(t)]
    paths = [model.transform(loop * [side, 1, 1]) for loop in (hole, tube) for side in (-1, 1)]
    turns = np.diff(np.unwrap(paths, axis=1), axis=1).sum(axis=1) / (2 * np.pi)
    return np.rint(turns).astype(int).T


def main() -> None:
    options = parser(__doc__).parse_args()
    X, _ = datasets.genus_two(16_000, random_state=options.seed)
    result = compare(X, 4, landmarks=options.landmarks)
    matrices = result.show()
    print(f"Turns around the two holes and the two tubes =\n{windings(result.model)}")

    figure, axes = panels(2, 4, (13, 4.4))
    for name, row in zip(NAMES, axes, strict=True):
        for j, ax in enumerate(row):
            plot.scatter(X, result.angles[name][:, j], bands=4, ax=ax).set_title(f"{name} {j + 1}")
    save(options.out, genus_two_matrices=matrices, genus_two=figure)


if __name__ == "__main__":
    main()
