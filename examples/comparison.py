"""What the experiments share: the paper's pipeline with and without lattice reduction."""

from argparse import ArgumentParser
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

from toral import SparseToroidalCoordinates, dirichlet_correlation, plot

NAMES = ("circular", "toroidal")
RECOVERED = 30  # degrees; a mixture of angles scores about 90


@dataclass(frozen=True)
class Comparison:
    X: np.ndarray
    model: SparseToroidalCoordinates
    angles: dict[str, np.ndarray]  # for each of NAMES
    change: np.ndarray  # M, which takes the circular coordinates to the toroidal ones

    def correlation(self, name: str) -> np.ndarray:
        return dirichlet_correlation(self.X, self.angles[name])

    def show(self) -> Figure:
        """Print D_SCC, D_STC and M, and draw the first two beside the diagram and the lattice."""
        figure, axes = panels(1, 4, (13, 3.4))
        plot.diagram(self.model, ax=axes[0])
        plot.lattice(self.model, ax=axes[2]).set_title("lattice")
        for name, symbol, ax in zip(NAMES, ("D_SCC", "D_STC"), axes[1::2], strict=True):
            matrix = self.correlation(name)
            print(f"{symbol} =\n{matrix.round(2) + 0}")
            plot.correlation(matrix, ax=ax).set_title(symbol)
        print(f"M =\n{self.change}")
        return figure


def compare(X: np.ndarray, k: int, **options: object) -> Comparison:
    circular = SparseToroidalCoordinates(k, decorrelate=False, **options).fit(X)
    toroidal = SparseToroidalCoordinates(k, **options).fit(X)
    angles = {"circular": circular.transform(X), "toroidal": toroidal.transform(X)}
    # Without reduction the classes are only reordered and flipped, which the transpose undoes.
    return Comparison(X, toroidal, angles, toroidal.change_of_basis_ @ circular.change_of_basis_.T)


def parser(description: str, landmarks: int = 1000) -> ArgumentParser:
    found = ArgumentParser(description=description)
    found.add_argument("--seed", type=int, default=0, help="seeds the data")
    found.add_argument("--landmarks", type=int, default=landmarks)
    found.add_argument("--out", type=Path, default=Path("out"), help="the folder for figures")
    return found


def panels(rows: int, columns: int, size: tuple[float, float]) -> tuple[Figure, np.ndarray]:
    return plt.subplots(rows, columns, figsize=size, layout="constrained")


def save(folder: Path, **figures: Figure) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=90, bbox_inches="tight")
        plt.close(figure)
        print(f"Drew {folder / name}.png")
