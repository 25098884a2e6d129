"""The last steps of every command: write the angles, and summarise."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

import toral
from toral.cli.console import Console, as_flags
from toral.cli.settings import Outputs
from toral.files.data import Data
from toral.files.destinations import check_destinations
from toral.files.writer import open_table, table_format
from toral.report.page import require_libraries
from toral.runtime.wording import counted

_FACTS = ("view_", "p_values_", "classes_", "scale_", "gram_", "change_of_basis_")


Block = tuple[np.ndarray, Mapping[str, np.ndarray]]  # angles, and the carried columns beside them


@dataclass
class Result:
    """Row t of the angles belongs to row t of the input, or to the window that starts there."""

    head: Data  # the input, or its first rows
    estimator: Any
    n_rows: int
    blocks: Iterable[Block]
    n_empty: int = 0  # known once the blocks have been written


def block_of(angles: np.ndarray, data: Data) -> Block:
    return angles, {name: column[: len(angles)] for name, column in data.carried.items()}


def check_outputs(outputs: Outputs, inputs: Sequence[str]) -> None:
    if outputs.model == "-":
        raise ValueError("A model cannot go to standard output. Give --model a file's name.")
    if outputs.json and outputs.output == "-":
        raise ValueError("--json takes standard output. Give -o a file's name.")
    if outputs.report is not None:
        if not outputs.report.lower().endswith((".html", ".htm")):
            raise ValueError(f"--report is {outputs.report!r}. Give a name that ends in .html.")
        require_libraries()
    check_destinations(outputs.destinations(), inputs)
    if outputs.table is not None:
        table_format(outputs.table)


def write_angles(result: Result, outputs: Outputs, console: Console) -> None:
    done, writing = 0, ""
    try:
        with ExitStack() as stack:
            write = None
            if outputs.table is not None:
                table = open_table(outputs.table, units=outputs.units, unwrap=outputs.unwrap)
                write = stack.enter_context(table)
            for angles, carried in result.blocks:
                result.n_empty += int(np.isnan(angles[:, 0]).sum())
                writing = f", while writing rows {done:,} to {done + len(angles) - 1:,}"
                done += len(angles)
                if write is not None:
                    write(angles, carried)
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
        for line in as_flags(result.estimator.summary()).splitlines():
            if line not in console.warnings:
                console.tell(line)
    if count and outputs.table not in (None, "-"):
        what = f"{counted(rows, 'row')} of {counted(count, 'angle')}"
        console.tell(f"Wrote {what}, in {outputs.units}, to {outputs.table}.")
    if count and outputs.model:
        console.tell(f"Saved the model to {outputs.model}.")
    if not count and (outputs.output or outputs.model):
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
        "diagram": _plain(estimator.diagram_[: max([19, *estimator.classes_]) + 1]),
        "units": outputs.units,
        "output": outputs.output if found else None,
        "model": outputs.model if found else None,
        "report": outputs.report,
        "summary": as_flags(estimator.summary()),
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
