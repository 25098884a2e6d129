"""A wave that travels and oscillates: do the two angles tell the two motions apart?"""

import warnings
from itertools import product

import numpy as np
from comparison import RECOVERED, compare, panels, parser, save

import toral
from toral import datasets, plot


def solution(n_frames: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The paper's windows (d = 5, τ = 4), with the wave and the true phases at each one's start."""
    waves, phases = datasets.kuramoto_sivashinsky(n_frames, random_state=seed)
    X = toral.SlidingWindow(6, delay=4).fit_transform(waves)
    return X, waves[: len(X)], phases[: len(X)]


def shape_distances(waves: np.ndarray, angle: np.ndarray, bins: int = 50) -> np.ndarray:
    """L² distances at the best shift, between all waves that share a bin of the angle."""
    found, sectors = [], np.floor(bins * angle / (2 * np.pi))
    for sector in np.unique(sectors):
        group = waves[sectors == sector]
        modes, squares = np.fft.rfft(group), (group**2).sum(axis=1)
        i, j = np.triu_indices(len(group), 1)
        # Inner products at every quarter of a grid step.
        overlap = 4 * np.fft.irfft(modes[i] * modes[j].conj(), 4 * waves.shape[1]).max(axis=1)
        found.append(np.maximum(squares[i] + squares[j] - 2 * overlap, 0))
    return np.sqrt(np.concatenate(found) * 2 * np.pi / waves.shape[1])


def travel_in(angle: np.ndarray, phases: np.ndarray) -> int | None:
    """The |m| for which the angle is oscillation + m · travel, or None if it is no such thing."""
    errors = {m: datasets.error_in_degrees(angle, phases @ [m, 1])[0] for m in range(-12, 13)}
    best = min(errors, key=errors.get)
    return abs(best) if errors[best] < RECOVERED else None


def sweep(seeds: int) -> None:
    print("landmarks, scale fraction: turns of travel in the second angle, for each seed")
    solutions = [solution(5000, seed) for seed in range(seeds)]
    for landmarks, fraction in product((200, 400, 700, 1000, 2000), (0.1, 0.5, 0.9)):
        model = toral.SparseToroidalCoordinates(2, landmarks=landmarks, scale_fraction=fraction)
        with warnings.catch_warnings(action="ignore", category=toral.ToralWarning):
            mixed = [travel_in(model.fit_transform(X)[:, 1], phases) for X, _, phases in solutions]
        print(f"{landmarks:4}, {fraction}: {mixed}; separate in {mixed.count(0)} of {seeds}")


def main() -> None:
    arguments = parser(__doc__, landmarks=700)
    arguments.add_argument("--scale-fraction", type=float, default=0.9)
    arguments.add_argument("--sweep", type=int, metavar="SEEDS", help="vary landmarks and scale")
    options = arguments.parse_args()
    X, waves, phases = solution(5000, options.seed)
    result = compare(X, 2, landmarks=options.landmarks, scale_fraction=options.scale_fraction)
    matrices = result.show()

    figure, axes = panels(2, 2, (11, 7.5))
    heat, histogram = axes[0]
    heat.imshow(waves[:400].T, aspect="auto", origin="lower", extent=(2, 2.4, 0, 2 * np.pi))
    heat.set(xlabel="t", ylabel="x", title="u(x, t)")
    for (name, angles), ax in zip(result.angles.items(), axes[1], strict=True):
        distances = shape_distances(waves, angles[:, 1])
        print(
            f"{name}: errors {datasets.error_in_degrees(angles, phases).round(1)} degrees, "
            f"{travel_in(angles[:, 1], phases)} turn(s) of travel in the second angle, "
            f"median distance in a bin {np.median(distances):.2f}"
        )
        histogram.hist(distances, 60, density=True, alpha=0.6, label=name)
        plot.gallery(waves, angles, ax=ax).set_title(name)
    histogram.set(xlabel="shift-invariant distance within a bin", ylabel="density")
    histogram.legend()
    save(options.out, kuramoto_sivashinsky_matrices=matrices, kuramoto_sivashinsky=figure)
    if options.sweep:
        sweep(options.sweep)


if __name__ == "__main__":
    main()
