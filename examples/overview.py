"""Draw the README's picture."""

from itertools import count

import numpy as np
from comparison import compare, parser
from figurines import windows_of
from matplotlib import pyplot as plt

from toral import SparseToroidalCoordinates, datasets, plot


def main() -> None:
    options = parser(__doc__).parse_args()
    plt.rcParams.update({"font.size": 12, "axes.titlesize": 14, "text.color": "#2b2d42"})
    figure = plt.figure(figsize=(13, 6.4), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=[1.15, 1])

    frames, _ = datasets.figurines(height=48, random_state=options.seed)
    X = windows_of(frames)
    model = SparseToroidalCoordinates(2, landmarks=options.landmarks).fit(X)
    given, bars, sorted_ = top.subplots(1, 3, width_ratios=[1, 0.62, 1.4])
    framed = np.pad(frames[:600:50], [(0, 0), (2, 2), (2, 2), (0, 0)], constant_values=255)
    given.imshow(np.vstack([np.hstack(row) for row in np.split(framed, 4)]))
    given.set_title("Unlabelled frames (rendered)")
    given.set_axis_off()
    plot.barcode(model, max_bars=12, ax=bars).set(xticks=[], yticks=[], ylabel="")
    bars.set_xlim(left=0.8 * model.diagram_[0, 0])
    bars.set_title("Two circles stand out")
    bars.spines[["left", "top", "right"]].set_visible(False)
    plot.gallery(frames[: len(X)], model.transform(X), grid=4, ax=sorted_)
    sorted_.set_title("Each angle follows one figurine")

    # Whether persistence returns a mixture is a matter of chance: show a sample where it does.
    for seed in count(options.seed):
        X, _ = datasets.doughnut(45_000, noise=0, random_state=seed)
        result = compare(X, 2, landmarks=options.landmarks)
        if np.count_nonzero(result.change) > 2:
            break
    shown = {
        "Persistence alone can mix the angles": result.angles["circular"][:, 1],
        "Toral parts them: around the hole…": result.angles["toroidal"][:, 0],
        "…and around the tube": result.angles["toroidal"][:, 1],
    }
    tilted = X @ [[1, 0, 0], [0, 0.6, -0.8], [0, 0.8, 0.6]]
    for (title, angle), ax in zip(shown.items(), bottom.subplots(1, 3), strict=True):
        plot.scatter(tilted, angle, ax=ax).set_title(title)
        ax.collections[0].set_sizes([26])

    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(path := options.out / "overview.png", dpi=100, pil_kwargs={"optimize": True})
    print(f"Drew {path}")


if __name__ == "__main__":
    main()
