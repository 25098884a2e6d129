"""Draw the paper's idea: persistence mixes a doughnut's two angles, and reduction parts them."""

from itertools import count

import numpy as np
from comparison import compare, parser, save
from matplotlib import pyplot as plt

from toral import datasets, plot


def main() -> None:
    options = parser(__doc__).parse_args()
    # Whether persistence returns a mixture is a matter of chance: show a sample where it does.
    for seed in count(options.seed):
        X, _ = datasets.doughnut(30_000, noise=0, random_state=seed)
        result = compare(X, 2, landmarks=options.landmarks)
        if np.count_nonzero(result.change) > 2:
            break
    figure, axes = plt.subplot_mosaic("ABL;CDL", figsize=(12, 5.6), layout="constrained")
    panels = {
        "A": ("From persistence: one angle…", result.angles["circular"][:, 0]),
        "B": ("…and a mixture of both", result.angles["circular"][:, 1]),
        "C": ("After reduction: round the hole…", result.angles["toroidal"][:, 0]),
        "D": ("…and round the tube", result.angles["toroidal"][:, 1]),
    }
    tilted = X @ [[1, 0, 0], [0, 0.6, -0.8], [0, 0.8, 0.6]]
    for key, (title, angle) in panels.items():
        plot.scatter(tilted, angle, ax=axes[key]).set_title(title)
        axes[key].collections[0].set_sizes([22])
    plot.lattice(result.model, ax=axes["L"]).set_title("Every sum of the two angles is a dot")
    save(options.out, mixing=figure)


if __name__ == "__main__":
    main()
