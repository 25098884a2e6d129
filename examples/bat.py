"""Simulated head-direction cells of a bat: are all three angles recovered, each on its own?"""

import warnings

import numpy as np
from comparison import NAMES, RECOVERED, compare, panels, parser, save

from toral import ToralWarning, datasets, plot


def worst_errors(seeds: range, landmarks: int) -> dict[str, np.ndarray]:
    """For each method and seed, the error in degrees of the worst of the three angles."""
    errors = []
    for seed in seeds:
        X, known = datasets.bat_head_direction(random_state=seed)
        with warnings.catch_warnings(action="ignore", category=ToralWarning):
            angles = compare(X, 3, landmarks=landmarks).angles
        errors.append([datasets.error_in_degrees(angles[name], known).max() for name in NAMES])
    return dict(zip(NAMES, np.transpose(errors), strict=True))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--runs", type=int, default=50, help="how many seeds to count over")
    options = arguments.parse_args()
    X, known = datasets.bat_head_direction(random_state=options.seed)
    result = compare(X, 3, landmarks=options.landmarks)
    matrices = result.show()

    figure, axes = panels(2, 4, (13, 6.2))
    for name, row in zip(NAMES, axes, strict=True):
        plot.recovered(result.angles[name], known, ax=row[1:])[0].set_ylabel(name)
    plot.barcode(result.model, ax=axes[0, 0])
    elevation = datasets.align(result.angles["toroidal"], known)[:, 0]
    plot.tuning_curves(X[:, :6], elevation, ax=axes[1, 0]).set_ylabel("rates of six cells")
    save(options.out, bat_matrices=matrices, bat=figure)

    for name, errors in worst_errors(range(options.runs), options.landmarks).items():
        print(
            f"{name}: all three angles in {np.sum(errors < RECOVERED)} of {len(errors)} runs; "
            f"worst angle's error: median {np.median(errors):.1f}°, largest {errors.max():.1f}°"
        )


if __name__ == "__main__":
    main()
