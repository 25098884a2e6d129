"""What a run returns, and what it says at its end."""

import json
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

import toral
from toral.files.writer import TableColumns
from toral.runtime.wording import counted
from toral.streaming.passes import on_threads
from toral.summary.advice import next_step
from toral.summary.sentences import describe_validation
from toral.workflow.estimates import Estimates
from toral.workflow.fitted_model import FittedModel
from toral.workflow.messages import Messages
from toral.workflow.options import Outputs

if TYPE_CHECKING:
    import pandas as pd

_JSON_ATTRIBUTES = (
    "view_",
    "p_values_",
    "classes_",
    "scale_",
    "gram_",
    "change_of_basis_",
    "found_by_",
    "periods_",
    "period_errors_",
    "known_errors_",
)
_JSON_BARS = 20  # of the diagram, and more if a chosen class lies further down


class Result:
    """What `fit` and `transform` return. It prints as the summary.

    Attributes
    ----------
    table : pandas.DataFrame
        The command's table: the source's time, id and label columns, then `angle_1`, `angle_2` and
        so on, and with `uncertainty=True`, `sd_1`, `sd_2` and so on. It has the source's own index,
        if that has one, so a column can be assigned to the source. The angles of a streamed source
        that went to `output` are not held, but worked out again when this is first read.
    tuning : pandas.DataFrame
        The table of `toral.tuning`, with the source's names and each feature's `ensemble`. Its
        `peak` is in the table's units. It is worked out from the source when it is first read.
    model
        The fitted model. One from `fit` includes the preprocessing, and has each method and fitted
        attribute of its estimator.
    notes : list of str
        What was skipped, assumed or noticed on the way.
    """

    def __init__(self, model: Any, notes: list[str], **parts: Any) -> None:
        """The `summary`, `table` and `tuning` may each be a function that makes it."""
        self.model, self.notes, self._parts = model, notes, parts
        self._n_components = FittedModel.of(model).estimator.n_components_

    @property
    def table(self) -> "pd.DataFrame":
        return self._part("table")

    @property
    def tuning(self) -> "pd.DataFrame":
        return self._part("tuning")

    def __repr__(self) -> str:
        return str(self._part("summary"))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_parts": {name: self._part(name) for name in self._parts}}

    def _part(self, name: str) -> Any:
        if callable(self._parts.get(name)):
            self._parts[name] = self._parts[name]()
        return self._parts.get(name)


def summarize(
    model: Any,
    estimates: Estimates,
    n_empty: int,
    messages: Messages,
    *,
    fitted: bool,
) -> Result:
    """Tell what was found and written, print any JSON, and make the result."""
    estimator, outputs = estimates.model.estimator, estimates.outputs
    lines, step = estimator.summary().splitlines(), next_step(estimator.n_components_)
    steps = [lines.pop()] if estimator.n_components_ and lines[-1] == step else []
    # That the shape is unknown says nothing against the angles, and only the JSON has it.
    if estimates.topology is not None and estimates.topology.name != "unknown":
        lines.append(str(estimates.topology))
    is_next = fitted and outputs.report is None and outputs.model is None
    for line in lines + steps * is_next if fitted else ():
        if line not in messages.warnings:
            messages.tell(line)
    summary: Any = "\n".join(lines + steps * fitted)
    if not fitted:  # The test takes time, so it waits until it is read.
        summary = partial(_with_validation, summary, estimates)
        if not messages.quiet:
            with messages.working("Testing the angles"):
                tested = describe_validation(estimates.validation, _alpha_of(estimator))
            for line in tested:
                messages.tell(line)
    _tell_of_files(len(estimates), estimator.n_components_, outputs, messages)
    if outputs.json:
        facts = _json_summary(estimates, n_empty, messages)
        facts["validation"] = None if fitted else _records(estimates.validation)
        print(json.dumps(facts, indent=2, allow_nan=False))
    table = _data_frame(estimates) if estimates.kept else partial(_data_frame, estimates)
    return Result(model, messages.notes, summary=summary, table=table, tuning=estimates.tuning)


def _alpha_of(estimator: Any) -> float:
    return float(getattr(estimator, "alpha", 0))


def _with_validation(summary: str, estimates: Estimates) -> str:
    alpha = _alpha_of(estimates.model.estimator)
    return "\n".join([summary, *describe_validation(estimates.validation, alpha)])


def _data_frame(estimates: Estimates) -> "pd.DataFrame":
    import pandas as pd

    columns = TableColumns(estimates.outputs.units, estimates.outputs.unwrap)
    frames = [
        pd.DataFrame(columns(*block), pd.RangeIndex(len(block.angles)))
        for block in estimates.blocks(on_threads(estimates.model.estimator.n_jobs))
    ]
    table = pd.concat(frames, ignore_index=True) if len(frames) > 1 else frames[0]
    if (index := estimates.recording.index) is not None:
        # pandas refuses to sort or group by a name that is both a column and a level.
        names = [None if name in table else name for name in index.names]
        table.index = index[: len(table)].set_names(names)
    return table


def _tell_of_files(n_rows: int, n_components: int, outputs: Outputs, messages: Messages) -> None:
    table = None if outputs.output == "-" else outputs.output
    if n_components and table:
        what = f"{counted(n_rows, 'row')} of {counted(n_components, 'angle')}"
        messages.tell(f"Wrote {what}, in {outputs.units}, to {table}.")
    if n_components and outputs.tuning:
        messages.tell(f"Wrote the features' tuning to {outputs.tuning}.")
    if n_components and outputs.cycles:
        messages.tell(f"Wrote the whole turns to {outputs.cycles}.")
    if n_components and outputs.model:
        messages.tell(f"Saved the model to {outputs.model}.")
    if not n_components and (table or outputs.model or outputs.tuning or outputs.cycles):
        messages.tell(f"No {'table or model' if outputs.report else 'file'} was written.")
    if outputs.report:
        messages.tell(f"Wrote the report to {outputs.report}.")


def _json_summary(estimates: Estimates, n_empty: int, messages: Messages) -> dict[str, Any]:
    estimator, outputs, recording = (
        estimates.model.estimator,
        estimates.outputs,
        estimates.recording,
    )
    topology, found = estimates.topology, estimator.n_components_ > 0
    landmarks = getattr(estimator, "landmark_indices_", None)
    n_bars = max([_JSON_BARS, *(estimator.classes_ + 1)])
    return {
        "version": toral.__version__,
        "estimator": type(estimator).__name__,
        "n_components": int(estimator.n_components_),
        "n_rows": len(estimates),
        "n_empty_rows": n_empty,
        "n_features": recording.n_features,
        "feature_names": recording.feature_names,
        "carried": recording.carried_names,
        "n_landmarks": None if landmarks is None else len(landmarks),
        **{name[:-1]: _to_json(getattr(estimator, name, None)) for name in _JSON_ATTRIBUTES},
        "ensembles": _to_json(getattr(estimates.model.pipeline, "ensembles_", None)),
        "evidence": _records(getattr(estimator, "evidence_", None)),
        "rate": getattr(estimator, "rate_", None),
        "time_unit": getattr(estimator, "time_unit_", None),
        "groups": None if recording.groups is None else recording.groups.column or "",
        "topology": topology
        and {
            "name": topology.name,
            "sentence": str(topology),
            "products": _to_json(topology.products),
            "loops": _to_json(topology.loops),
        },
        "diagram": _to_json(estimator.diagram_[:n_bars]),
        "units": outputs.units,
        "output": outputs.output if found else None,
        "model": outputs.model if found else None,
        "report": outputs.report,
        "tuning": outputs.tuning if found else None,
        "cycles": outputs.cycles if found else None,
        "summary": estimator.summary(),
        "notes": messages.notes,
        "warnings": list(messages.warnings),
    }


def _records(table: "pd.DataFrame | None") -> list[dict[str, Any]] | None:
    if table is None:
        return None
    return [{k: _to_json(v) for k, v in row.items()} for row in table.to_dict("records")]


def _to_json(value: Any) -> Any:
    """Lists and numbers, with null for what JSON cannot hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_to_json(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
