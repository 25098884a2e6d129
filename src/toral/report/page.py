"""The report: one HTML file that needs no network."""

import os
from collections.abc import Sequence
from dataclasses import replace
from importlib.resources import files
from typing import Any

import numpy as np

import toral
from toral.estimators.base import follows_time, is_temporal
from toral.estimators.parameters import check_count
from toral.files.atomic import atomic_path, naming
from toral.recording.convert import as_recording
from toral.recording.known import known_table
from toral.report.placement import Placement, place
from toral.report.recipe import python_recipe
from toral.report.sample import Sample, draw_sample, estimator_of
from toral.report.verdict import evidence_rows, findings_of, p_text, p_values_of, verdict_on
from toral.report.views import class_names, grams_of, persistent_angles, view_data
from toral.runtime.extras import require
from toral.runtime.wording import counted
from toral.search.excerpt import most_fitted_rows
from toral.search.findings import KNOWN

_SCRIPTS = ("colorings.js", "views.js", "curves.js", "selection.js", "controls.js")
_PCA_CAVEAT = ". They owe nothing to any angle, and may hide a circle"
_VIEWS = {
    "raw": "all the points",
    "dense": "the densest points",
    "pca": "the leading principal components",
    "spectral": "a spectral embedding",
    "local": "distances over the local spacing",
}


def write_report(
    model: Any,
    X: Any,
    path: str | os.PathLike[str],
    *,
    title: str = "Toral report",
    groups: Any = None,
    known: Any = None,
    times: Any = None,
    errors: Any = None,
    labels: Any = None,
    frames: Any = None,
    notes: Sequence[str] = (),
    footnotes: Sequence[str] = (),
    command: str | None = None,
    max_points: int = 10_000,
    time_unit: str | None = None,
) -> None:
    """Write a page with the verdict of a fit and linked, interactive views of its angles.

    The page works offline. It needs the `plot` extra, and replaces `path` only once complete.

    Parameters
    ----------
    model
        A fitted estimator, a scikit-learn pipeline that ends in one, or the result of `load`.
    X : array-like, result of `read`, or another library's object
        What the model's `transform` takes. A stack of images is flattened, and also shown.
    path : str or path
    title : str, default="Toral report"
    groups : array-like of shape (n,), or str, optional
        As for the model's `transform`. By default, those that `read` found.
    known : array-like of shape (n,) or (n, k), optional
        Measured angles in radians, with NaN where unknown, to plot the model's against.
    times, errors : optional
        As for the `transform` of a model of a series.
    labels : sequence, or mapping or data frame of up to 16 named columns, optional
        What hovering says about each row, and what the points can be coloured by. By default, a
        data frame's index or the columns that `read` carried, but no text unless `carry` or
        `groups` named it. A sliding window takes the label
        and the frame of its first row.
    frames : array-like of shape (n, height, width) or (n, height, width, channels), optional
        The picture that hovering shows for each row, if X holds features or distances.
    notes : sequence of str, optional
        Remarks to print under the verdict, except those that the model's summary makes.
    footnotes : sequence of str, optional
        Remarks to print below the views, such as how the file was read.
    command : str, optional
        How to repeat the run. By default, Python source with the model's parameters.
    max_points : int, default=10_000
        Of more rows, a sample is shown. Images and very wide data are sampled more thinly.
    time_unit : str, optional
        The unit of 1 / `rate` for a series, such as "s". By default, the model's own.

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
    most = check_count("max_points", max_points, 10)
    if times is not None or errors is not None:
        X = as_recording(X, groups=groups, series=True, times=times, errors=errors)
    sample = draw_sample(model, X, groups, labels, frames, most)
    if known is not None:
        sample = replace(sample, labels=_in_degrees(known, sample) | sample.labels)
    placed = place(estimator, sample)
    unit = (time_unit or estimator.time_unit_) if is_temporal(estimator) else None
    summary = estimator.summary(unit) if unit else estimator.summary()
    environment = jinja.Environment(autoescape=True, undefined=jinja.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    width = sample.points.shape[1]
    n_rows = sample.n_rows if sample.timed is None else len(sample.timed)
    size = f"{counted(n_rows, 'row')} of {counted(width, 'value')}"
    if len(sample.shown) + sample.n_incomplete < sample.n_rows:
        size += f", with {len(sample.shown):,} shown as dots"
    page = environment.from_string(_asset("page.html")).render(
        title=title,
        version=toral.__version__,
        verdict=verdict_on(estimator),
        findings=findings_of(estimator, unit),
        evidence=evidence_rows(estimator, unit),
        shape=placed.topology if _has_shape(estimator, placed) else None,
        notes=[note for note in _lines(notes) if note not in summary.splitlines()],
        footnotes=[*_caveats(estimator, sample, placed), *_lines(footnotes)],
        subject=[*filter(None, [sample.part]), size],
        n_features=0 if sample.features is None else sample.features.shape[1],
        grouped=sample.groups is not None,
        space=_space(estimator, width),
        view=_diagram_view(estimator),
        known=None if known is None else "decoded" if _is_decoder(estimator) else "measured",
        from_periodogram=follows_time(estimator),
        from_classes=[j + 1 for j in persistent_angles(estimator)],
        barless=[j + 1 for j, row in enumerate(estimator.classes_) if row < 0],
        angles=_angle_table(estimator),
        summary=summary,
        command=python_recipe(
            model, {"groups": groups, "times": times, "errors": errors}, known is not None
        )
        if command is None
        else command,
        data=view_data(estimator, sample, placed, unit),
        style=_asset("page.css"),
        scripts=[plotly.get_plotlyjs(), *map(_asset, _SCRIPTS)],
    )
    with atomic_path(path) as partial, naming(path):
        # File names can hold bytes that are no text.
        partial.write_text(page, encoding="utf-8", errors="replace")


def require_libraries() -> tuple[Any, Any]:
    """Jinja and Plotly. Call this before long work that ends in a report."""
    require("PIL.Image", "plot", "The report")
    return require("jinja2", "plot", "The report"), require("plotly.offline", "plot", "The report")


def _lines(texts: Sequence[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else list(map(str, texts))


def _in_degrees(known: Any, sample: Sample) -> dict[str, Any]:
    """As labels of the rows."""
    turns = known_table(known, max(len(known), sample.source_rows[-1] + 1)) / (2 * np.pi)
    names = [f"known angle {j + 1} (°)" for j in range(turns.shape[1])]
    return dict(zip(names, np.round(turns.T % 1 * 360, 1), strict=True))


def _is_decoder(estimator: Any) -> bool:
    return KNOWN in getattr(estimator, "found_by_", ())


def _has_shape(estimator: Any, placed: Placement) -> bool:
    """That it is unknown says nothing against the angles, and so is not said."""
    topology = placed.topology
    return estimator.n_components_ > 1 and topology is not None and topology.name != "unknown"


def _asset(name: str) -> str:
    return files("toral.report").joinpath("assets", name).read_text(encoding="utf-8")


def _caveats(estimator: Any, sample: Sample, placed: Placement) -> list[str]:
    drawn, (first, last) = len(sample.shown) + sample.n_incomplete, sample.stretch
    series, caveats = is_temporal(estimator), []
    n_fitted = most_fitted_rows(estimator.n_features_in_)
    reads_stretches = series and not (follows_time(estimator) or _is_decoder(estimator))
    if reads_stretches and sample.n_rows > n_fitted:
        caveats.append(
            f"A fit reads {n_fitted:,} rows of so long a series, in stretches. The shares and "
            "periods that it states are of those rows, and may differ from the views' own."
        )
    if series and len(sample.rows) < sample.n_rows:
        caveats.append(f"This page covers only the first {len(sample.rows):,} rows of the series.")
    if last - first + 1 < drawn:
        caveats.append(
            f"To stay light, this page shows a sample of {drawn:,} of the {sample.n_rows:,} rows: "
            f"rows {first:,} to {last:,}, and the rest at random."
        )
    if sample.n_incomplete:
        caveats.append(f"Missing values keep {counted(sample.n_incomplete, 'row')} off this page.")
    if placed.n_uncovered:
        caveats.append(
            f"Of the rows shown, {placed.n_uncovered:,} lie farther than half the scale from every "
            "landmark, which leaves their angles rough or empty. More landmarks would help."
        )
    return caveats


def _space(estimator: Any, width: int) -> str:
    if estimator.metric == "precomputed":
        return "The points, placed so as to keep their distances as well as three dimensions can."
    if is_temporal(estimator):
        return f"The three leading principal components of the smoothed rows{_PCA_CAVEAT}."
    if width <= 3:
        return "The points in their own coordinates."
    return f"The points' three leading principal components{_PCA_CAVEAT}."


def _diagram_view(estimator: Any) -> str:
    names = getattr(estimator, "diagram_view_", getattr(estimator, "view_", "raw")).split(", ")
    described = (_VIEWS.get(name.rstrip("0123456789"), "the data") for name in names)
    return " and of ".join(
        f"{text} (view “{name}”)" for text, name in zip(described, names, strict=True)
    )


def _angle_table(estimator: Any) -> list[dict[str, Any]]:
    """Each angle's energy, p-value and combination of classes."""
    if not (grams := grams_of(estimator)):
        return []
    columns = grams[1].diagonal(), p_values_of(estimator), estimator.change_of_basis_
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
