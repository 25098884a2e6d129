"""The report: one HTML file that needs no network."""

import os
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np

import toral
from toral.estimators.base import check_count
from toral.files.atomic import atomic_path
from toral.files.data import counted
from toral.report.recipe import python_recipe
from toral.report.sample import Sample, draw_sample, estimator_of
from toral.report.verdict import p_text, p_values_of, verdict_on
from toral.report.views import class_names, grams_of, view_data
from toral.runtime.extras import require


def write_report(
    model: Any,
    X: Any,
    path: str | os.PathLike[str],
    *,
    title: str = "Toral report",
    labels: Any = None,
    frames: Any = None,
    notes: Sequence[str] = (),
    command: str | None = None,
    max_points: int = 10_000,
) -> None:
    """Write a page with the verdict of a fit and linked, interactive views of its angles.

    The page works offline. It needs the `plot` extra, and replaces `path` only once complete.

    Parameters
    ----------
    model
        A fitted estimator, a scikit-learn pipeline that ends in one, or the result of `load`.
    X : array-like, data frame or result of `read`
        What the model's `transform` takes. A stack of images is flattened, and also shown.
    path : str or path
    title : str, default="Toral report"
    labels : sequence, or mapping or data frame of up to 8 named columns, optional
        What hovering says about each row. By default, a data frame's index or the columns that
        `read` carried. A sliding window takes the label and the frame of its first row.
    frames : array-like of shape (n, height, width) or (n, height, width, channels), optional
        The picture that hovering shows for each row, if X holds features or distances.
    notes : sequence of str, optional
        Remarks to print under the verdict, except those that the model's summary makes.
    command : str, optional
        How to repeat the run. By default, Python source with the model's parameters.
    max_points : int, default=10_000
        Of more rows, a sample is shown. Images and very wide data are sampled more thinly.

    Examples
    --------
    >>> import tempfile, toral
    >>> X, _ = toral.datasets.circle(200)
    >>> model = toral.SparseToroidalCoordinates().fit(X)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     toral.write_report(model, X, f"{folder}/circle.html", title="A noisy circle")
    """
    jinja, plotly = require_libraries()
    estimator = estimator_of(model)
    sample = draw_sample(model, X, labels, frames, check_count("max_points", max_points, 10))
    environment = jinja.Environment(autoescape=True, undefined=jinja.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    summary, remarks = estimator.summary(), [notes] if isinstance(notes, str) else map(str, notes)
    page = environment.from_string(_asset("page.html")).render(
        title=title,
        version=toral.__version__,
        verdict=verdict_on(estimator),
        notes=[*(note for note in remarks if note not in summary.splitlines()), *_caveats(sample)],
        size=f"{counted(sample.n_rows, 'row')} of {counted(sample.points.shape[1], 'value')}",
        space=_space(estimator, sample),
        view=getattr(estimator, "view_", "raw"),
        angles=_angle_table(estimator),
        summary=summary,
        command=python_recipe(model) if command is None else command,
        data=view_data(estimator, sample),
        style=_asset("page.css"),
        scripts=[plotly.get_plotlyjs(), _asset("views.js"), _asset("controls.js")],
    )
    with atomic_path(path) as partial:
        # File names can hold bytes that are no text.
        partial.write_text(page, encoding="utf-8", errors="replace")


def require_libraries() -> tuple[Any, Any]:
    """Jinja and Plotly. Call this before long work that ends in a report."""
    require("PIL.Image", "plot", "The report")
    return require("jinja2", "plot", "The report"), require("plotly.offline", "plot", "The report")


def _asset(name: str) -> str:
    return files("toral.report").joinpath("assets", name).read_text(encoding="utf-8")


def _caveats(sample: Sample) -> list[str]:
    drawn, (first, last) = len(sample.rows) + sample.n_incomplete, sample.stretch
    caveats = []
    if drawn < sample.n_rows:
        caveats.append(
            f"To stay light, this page shows a sample of {drawn:,} of the {sample.n_rows:,} rows: "
            f"rows {first:,} to {last:,}, and the rest at random."
        )
    if sample.n_incomplete:
        caveats.append(f"Missing values keep {counted(sample.n_incomplete, 'row')} off this page.")
    if sample.n_uncovered:
        caveats.append(
            f"Of the rows shown, {sample.n_uncovered:,} lie farther than half the scale from every "
            "landmark, which leaves their angles rough or empty. More landmarks would help."
        )
    return caveats


def _space(estimator: Any, sample: Sample) -> str:
    if estimator.metric == "precomputed":
        return "The points, placed so as to keep their distances as well as three dimensions can."
    if sample.points.shape[1] <= 3:
        return "The points in their own coordinates."
    return "The points' three leading principal components, which may hide some circles."


def _angle_table(estimator: Any) -> list[dict[str, Any]]:
    """Each angle's energy, p-value and combination of classes."""
    if not estimator.n_components_:
        return []
    columns = grams_of(estimator)[1].diagonal(), p_values_of(estimator), estimator.change_of_basis_
    return [
        {
            "energy": f"{energy:.3g}",
            "p": "not tested" if np.isnan(p) else p_text(p),
            "classes": _combination(weights, class_names(estimator)),
        }
        for energy, p, weights in zip(*columns, strict=True)
    ]


def _combination(weights: np.ndarray, names: list[str]) -> str:
    terms = (
        f"{'−' if weight < 0 else '+'} {f'{abs(weight)} × ' * int(abs(weight) > 1)}{name}"
        for weight, name in zip(weights, names, strict=True)
        if weight
    )
    return " ".join(terms).removeprefix("+ ")
