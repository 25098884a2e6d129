"""The last steps of every command: write the angles, and summarise."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import toral
from toral.cli.console import Console, as_flags
from toral.cli.placing import angles_of, estimator_in
from toral.cli.settings import Outputs
from toral.estimators.prepared import PreparedModel
from toral.files.data import Data
from toral.files.destinations import check_destinations
from toral.files.units import TURN
from toral.files.writer import open_table, table_format
from toral.runtime.wording import counted

_FACTS = (
    "view_",
    "p_values_",
    "classes_",
    "scale_",
    "gram_",
    "change_of_basis_",
    "found_by_",
    "periods_",
)


class Block(NamedTuple):
    angles: np.ndarray
    carried: Mapping[str, np.ndarray]
    sd: np.ndarray | None = None


@dataclass
class Result:
    """Row t of the angles belongs to row t of the input, or to the window that starts there."""

    head: Data  # the input, or its first rows
    model: Any
    n_rows: int
    blocks: Iterable[Block]
    n_empty: int = 0  # known once the blocks have been written
    tuning: Any = None
    topology: Any = None

    @property
    def estimator(self) -> Any:
        return estimator_in(self.model)

    @property
    def summary(self) -> str:
        described = self.model if isinstance(self.model, PreparedModel) else self.estimator
        return as_flags(described.summary())


def block_of(angles: np.ndarray, data: Data, sd: np.ndarray | None = None) -> Block:
    return Block(angles, {name: column[: len(angles)] for name, column in data.carried.items()}, sd)


def placed(
    model: Any,
    data: Data,
    outputs: Outputs,
    steps: np.ndarray | None = None,
    angles: np.ndarray | None = None,
) -> Result:
    """The result for data in memory. With `steps`, only those rows were in the file."""
    angles = angles_of(model, data) if angles is None else angles
    found = angles.shape[1] > 0
    block = block_of(
        angles,
        data,
        angles_of(model, data, "uncertainty") if outputs.uncertainty and found else None,
    )
    if steps is not None:
        carried = {name: column[steps] for name, column in block.carried.items()}
        block = Block(angles[steps], carried, None if block.sd is None else block.sd[steps])
    result = Result(data, model, len(block.angles), [block])
    if outputs.tuning is not None and found:
        features = model.features(data.points) if isinstance(model, PreparedModel) else data.points
        result.tuning = table = toral.tuning(features[: len(angles)], angles)
        names = data.feature_names or [f"column_{j + 1}" for j in range(features.shape[1])]
        table["feature"] = np.array(names, object)[table["feature"].to_numpy()]
        table["peak"] *= TURN[outputs.units] / TURN["radians"]
    return result


def check_outputs(outputs: Outputs, inputs: Sequence[str]) -> None:
    if outputs.model == "-":
        raise ValueError("A model cannot go to standard output. Give --model a file's name.")
    if outputs.json and outputs.output == "-":
        raise ValueError("--json takes standard output. Give -o a file's name.")
    if outputs.report is not None:
        if not outputs.report.lower().endswith((".html", ".htm")):
            raise ValueError(f"--report is {outputs.report!r}. Give a name that ends in .html.")
        from toral.report.page import require_libraries

        require_libraries()
    if outputs.tuning is not None and (
        outputs.tuning == "-" or table_format(outputs.tuning) == "npy"
    ):
        raise ValueError(f"--tuning is {outputs.tuning!r}. Give a .csv, .tsv or .parquet file.")
    check_destinations(outputs.destinations(), inputs)
    if outputs.table is not None:
        table_format(outputs.table)


def write_angles(result: Result, outputs: Outputs, console: Console) -> None:
    done, writing = 0, ""
    try:
        with ExitStack() as stack:
            write = None
            if result.tuning is not None and outputs.tuning is not None:
                columns = {name: column.to_numpy() for name, column in result.tuning.items()}
                stack.enter_context(open_table(outputs.tuning))(
                    np.empty((len(result.tuning), 0)), columns
                )
            if outputs.table is not None:
                table = open_table(outputs.table, units=outputs.units, unwrap=outputs.unwrap)
                write = stack.enter_context(table)
            for angles, carried, sd in result.blocks:
                result.n_empty += int(np.isnan(angles[:, 0]).sum())
                writing = f", while writing rows {done:,} to {done + len(angles) - 1:,}"
                done += len(angles)
                if write is not None:
                    write(angles, carried, sd)
    except OSError as error:
        if not error.errno:
            raise
        raise OSError(error.errno, f"{error.strerror}{writing}", error.filename) from error
    if result.n_empty:
        console.note(f"The angles are empty in {counted(result.n_empty, 'row')} of {done:,}.")
    if outputs.table is None:
        console.note("The summary takes the table's place. For the angles too, add -o FILE.")
    elif result.head.carried and table_format(outputs.table) == "npy":
        console.note("A .npy file holds the angles alone. For carried columns, use CSV or Parquet.")


def summarise(result: Result, outputs: Outputs, console: Console, *, fitted: bool) -> None:
    """Plain lines on standard error, and with --json an object on standard output."""
    rows, count = result.n_rows, result.estimator.n_components_
    if fitted:
        for line in result.summary.splitlines():
            if line not in console.warnings:
                console.tell(line)
    if result.topology is not None:
        console.tell(as_flags(str(result.topology)))
    if count and outputs.table not in (None, "-"):
        what = f"{counted(rows, 'row')} of {counted(count, 'angle')}"
        console.tell(f"Wrote {what}, in {outputs.units}, to {outputs.table}.")
    if count and outputs.tuning:
        console.tell(f"Wrote the features' tuning to {outputs.tuning}.")
    if count and outputs.model:
        console.tell(f"Saved the model to {outputs.model}.")
    if not count and (outputs.output or outputs.model or outputs.tuning):
        console.tell(f"No {'table or model' if outputs.report else 'file'} was written.")
    if outputs.report:
        console.tell(f"Wrote the report to {outputs.report}.")
    if outputs.json:
        print(json.dumps(_facts(result, outputs, console), indent=2, allow_nan=False))


def _facts(result: Result, outputs: Outputs, console: Console) -> dict[str, Any]:
    estimator, found = result.estimator, result.estimator.n_components_ > 0
    landmarks = getattr(estimator, "landmark_indices_", None)
    return {
        "version": toral.__version__,
        "estimator": type(estimator).__name__,
        "n_components": int(estimator.n_components_),
        "n_rows": result.n_rows,
        "n_empty_rows": result.n_empty,
        "n_features": result.head.points.shape[1],
        "feature_names": result.head.feature_names,
        "carried": list(result.head.carried),
        "n_landmarks": None if landmarks is None else len(landmarks),
        **{name[:-1]: _plain(getattr(estimator, name, None)) for name in _FACTS},
        "rate": getattr(estimator, "rate", None),
        "time_unit": getattr(result.model, "time_unit_", None),
        "groups": result.head.group_column,
        "topology": result.topology
        and {
            "name": result.topology.name,
            "sentence": as_flags(str(result.topology)),
            "products": _plain(result.topology.products),
            "loops": _plain(result.topology.loops),
        },
        "diagram": _plain(estimator.diagram_[: max([19, *estimator.classes_]) + 1]),
        "units": outputs.units,
        "output": outputs.output if found else None,
        "model": outputs.model if found else None,
        "report": outputs.report,
        "tuning": outputs.tuning if found else None,
        "summary": result.summary,
        "notes": console.notes,
        "warnings": console.warnings,
    }


def _plain(value: Any) -> Any:
    """Lists and numbers, with null for what JSON cannot hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
