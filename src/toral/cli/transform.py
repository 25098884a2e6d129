"""`toral transform`: load, read, transform, write, summarise."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from toral.cli import exits
from toral.cli.console import Console
from toral.cli.reading import read_for_model
from toral.cli.results import Result, check_outputs, summarise, write_angles
from toral.cli.settings import Outputs
from toral.geometry.window import SlidingWindow
from toral.io.data import Data
from toral.io.gaps import describe_gaps
from toral.io.model import load
from toral.io.prepared import PreparedModel, touched_windows


def run_transform(
    path: str,
    source: str,
    reading: Mapping[str, Any],
    jobs: int | None,
    uncovered: str | None,
    outputs: Outputs,
    console: Console,
) -> int:
    check_outputs(outputs, [path, source])
    with console.listening():
        model = load(path)
        steps = steps_of(model)
        estimator = getattr(steps[-1], "estimator_", steps[-1])
        if not hasattr(estimator, "diagram_"):
            raise ValueError(f"{path} ends in a {type(estimator).__name__}, which gives no angles.")
        for part in (estimator, getattr(steps[-1], "estimator", estimator)):
            part.set_params(n_jobs=jobs)
        if uncovered is not None:
            if uncovered not in ("nearest", "nan") or not hasattr(estimator, "uncovered"):
                raise ValueError("--uncovered is nearest or nan, for a model fitted with --paper.")
            estimator.set_params(uncovered=uncovered)
        data = read_for_model(source, reading, steps[0], console)
        if windows_of(model):
            console.warn(describe_gaps(data))
        with console.working("Placing the rows"):
            result = Result(data, estimator, angles_of(model, data))
        if estimator.n_components_:
            write_angles(result, outputs, console)
        else:
            console.warn(["The model found no circle, so there are no angles."])
        summarise(result, outputs, console, fitted=False)
    return exits.SUCCESS if estimator.n_components_ else exits.NO_CIRCLE


def steps_of(model: Any) -> list[Any]:
    if not isinstance(model, Pipeline):
        return [model]
    steps = [step for _, step in model.steps if step not in (None, "passthrough")]
    return [inner for step in steps for inner in steps_of(step)]


def windows_of(model: Any) -> list[tuple[int, int]]:
    """The length and delay of each window in a model."""
    found = [
        (step.length if isinstance(step, SlidingWindow) else step.window, step.delay)
        for step in steps_of(model)
        if isinstance(step, SlidingWindow | PreparedModel)
    ]
    return [(length, delay) for length, delay in found if length > 1]


def angles_of(model: Any, data: Data) -> np.ndarray:
    """Radians under any saved model, for rows whose columns are in its order. Gaps give NaN."""
    if isinstance(model, PreparedModel):
        return model.transform(replace(data, feature_names=None))
    points, empty = data.points, data.missing
    if empty.all():
        raise ValueError("Every row has a missing value.")
    if empty.any():  # scikit-learn's steps refuse NaN, so a complete row stands in.
        points = np.where(empty[:, None], points[empty.argmin()], points)
    for length, delay in windows_of(model):
        empty = touched_windows(empty, length, delay)
    names = getattr(steps_of(model)[0], "feature_names_in_", None)
    rows = points if names is None else pd.DataFrame(points, columns=names)
    angles = np.array(model.transform(rows), dtype=np.float64)
    angles[empty] = np.nan
    return angles
