"""`toral demo`: generate data with known angles, recover them, and write a report."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.decomposition import PCA

import toral
from toral import (
    SlidingWindow,
    SparseToroidalCoordinates,
    TemporalCoordinates,
    ToroidalCoordinates,
    datasets,
)
from toral.cli import exits
from toral.cli.console import Console
from toral.cli.flags import Demo
from toral.datasets import in_time
from toral.workflow.fitting import fit_estimator
from toral.workflow.options import Outputs
from toral.workflow.outputs import check_outputs


@dataclass(frozen=True)
class Experiment:
    title: str
    generate: Callable[..., tuple[np.ndarray, np.ndarray]]
    names: tuple[str, ...]  # of the known angles
    estimator: Any
    embed: Callable[[np.ndarray], np.ndarray] = np.asarray


def _video_windows(frames: np.ndarray) -> np.ndarray:
    """Principal components keep the windows small."""
    pixels = frames.reshape(len(frames), -1).astype(np.float32)
    return SlidingWindow(5).fit_transform(PCA(60, random_state=0).fit_transform(pixels))


EXPERIMENTS = {
    Demo.torus: Experiment(
        "Noisy points on a doughnut",
        partial(datasets.doughnut, 5000),
        ("around the hole", "around the tube"),
        ToroidalCoordinates(),
    ),
    Demo.genus_two: Experiment(
        "A surface of genus two",
        partial(datasets.genus_two, 16_000),
        ("left hole", "right hole", "left tube", "right tube"),
        SparseToroidalCoordinates(4, landmarks=1000),
    ),
    Demo.figurines: Experiment(
        "Two turning figurines (a rendered stand-in for the paper's photographs)",
        datasets.figurines,
        ("left figurine", "right figurine"),
        SparseToroidalCoordinates(2, landmarks=1000),
        _video_windows,
    ),
    Demo.kuramoto_sivashinsky: Experiment(
        "A Kuramoto-Sivashinsky wave",
        datasets.kuramoto_sivashinsky,
        ("travel", "oscillation"),
        SparseToroidalCoordinates(2, landmarks=700, scale_fraction=0.9),
        lambda waves: SlidingWindow(6, delay=4).fit_transform(waves),
    ),
    Demo.bat: Experiment(
        "Simulated head-direction cells of a bat",
        datasets.bat_head_direction,
        ("elevation", "azimuth", "roll"),
        SparseToroidalCoordinates(3, landmarks=1000),
    ),
    Demo.spikes: Experiment(
        "Raw spike counts of simulated head-direction cells",
        in_time.head_direction_spikes,
        ("heading",),
        TemporalCoordinates(rate=in_time.SPIKE_RATE),
    ),
    Demo.rhythm: Experiment(
        "A simulated pulse and breath in one channel",
        in_time.pulse_and_breath,
        ("pulse", "breath"),
        TemporalCoordinates(rate=in_time.PULSE_RATE),
    ),
}


def run_demo(name: Demo, seed: int, report: str, console: Console) -> int:
    experiment, path = EXPERIMENTS[name], Path(report)
    check_outputs(Outputs(report=report), [])
    print(f"{experiment.title}.", flush=True)
    with console.listening():
        with console.working("Generating the data"):
            X, known = experiment.generate(random_state=seed)
            points = experiment.embed(X)
        model = fit_estimator(experiment.estimator, points, console)
        angles = model.transform(points)
        print(model.summary("s") if isinstance(model, TemporalCoordinates) else model.summary())
        if isinstance(model, SparseToroidalCoordinates):
            _print_matrices(model, points, angles)
        print(score := _score(angles, known[: len(angles)], experiment.names))
        truth = {
            f"true: {label}": np.degrees(column).round(1)
            for label, column in zip(experiment.names, known.T, strict=True)
        }
        with console.working("Writing the report"):
            toral.write_report(
                model, points, path, frames=X if X.ndim > 2 else None,
                title=experiment.title, labels=truth, notes=[score], time_unit="s",
                command=f"toral demo {name}" + f" --seed {seed}" * bool(seed),
            )  # fmt: skip
    print(f"Open the report in a browser: {path.absolute().as_uri()}")
    return exits.SUCCESS if model.n_components_ else exits.NO_CIRCLE


def _print_matrices(toroidal: Any, points: np.ndarray, angles: np.ndarray) -> None:
    circular = clone(toroidal).set_params(decorrelate=False).fit(points)
    for symbol, meaning, columns in [
        ("D_SCC", "before", circular.transform(points)),
        ("D_STC", "after", angles),
    ]:
        matrix = toral.dirichlet_correlation(points, columns).round(2) + 0
        print(f"{symbol}, the Dirichlet correlation {meaning} lattice reduction:\n{matrix}")
    print(f"M, the change of basis:\n{toroidal.change_of_basis_ @ circular.change_of_basis_.T}")


def _score(angles: np.ndarray, known: np.ndarray, names: tuple[str, ...]) -> str:
    if angles.shape[1] < len(names):
        return f"The data has {len(names)} circles, and the fit found {angles.shape[1]}."
    errors = zip(names, datasets.error_in_degrees(angles, known), strict=True)
    listing = ", ".join(f"{name} {error:.1f}" for name, error in errors)
    return f"Mean error against the true angles, in degrees (chance is 90): {listing}."
