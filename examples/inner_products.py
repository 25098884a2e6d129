"""How far apart are the angles that the uniform and the Dirichlet inner product give?"""

import warnings
from argparse import ArgumentParser

import numpy as np
from figurines import windows_of
from kuramoto_sivashinsky import solution

from toral import SparseToroidalCoordinates, ToralWarning, datasets

# The data for a seed, and the settings of each experiment.
EXPERIMENTS = {
    "genus two": (
        lambda seed: datasets.genus_two(16_000, random_state=seed)[0],
        {"n_components": 4, "landmarks": 1000},
    ),
    "figurines": (
        lambda seed: windows_of(datasets.figurines(random_state=seed)[0]),
        {"n_components": 2, "landmarks": 1000},
    ),
    "Kuramoto-Sivashinsky": (
        lambda seed: solution(5000, seed)[0],
        {"n_components": 2, "landmarks": 700, "scale_fraction": 0.9},
    ),
    "bat": (
        lambda seed: datasets.bat_head_direction(random_state=seed)[0],
        {"n_components": 3, "landmarks": 1000},
    ),
}


def disagreement(X: np.ndarray, **options: object) -> tuple[float, bool]:
    """The mean gap in degrees of the angle that differs most, and whether the classes agree."""
    models = [
        SparseToroidalCoordinates(inner_product=name, **options).fit(X)
        for name in ("uniform", "dirichlet")
    ]
    with warnings.catch_warnings(action="ignore", category=ToralWarning):
        gap = datasets.error_in_degrees(*(model.transform(X) for model in models)).max()
    first, second = (
        {tuple(sign * row) for row in model.change_of_basis_ for sign in (1, -1)}
        for model in models
    )
    return gap, first == second


def main() -> None:
    arguments = ArgumentParser(description=__doc__)
    arguments.add_argument("--runs", type=int, default=5, help="how many seeds")
    runs = arguments.parse_args().runs
    for name, (make, options) in EXPERIMENTS.items():
        gaps, same = zip(
            *(disagreement(make(seed), **options) for seed in range(runs)), strict=True
        )
        print(
            f"{name}: the same classes in {sum(same)} of {runs}; gaps {np.round(gaps, 1)} degrees"
        )


if __name__ == "__main__":
    main()
