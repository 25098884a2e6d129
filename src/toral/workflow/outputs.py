"""The files of a run: checked before the work starts, and written whole or not at all."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

import toral
from toral.files.atomic import atomic_path
from toral.files.destinations import check_destinations
from toral.files.writer import open_table, table_format
from toral.runtime.wording import counted, option
from toral.streaming.passes import Runner, with_progress
from toral.workflow.estimates import Estimates
from toral.workflow.messages import Messages
from toral.workflow.options import FILES, Outputs


def check_outputs(outputs: Outputs, inputs: Sequence[str]) -> None:
    if outputs.model == "-":
        raise ValueError(
            f"A model cannot go to standard output. Give {option('model=...')} a file's name."
        )
    if outputs.json and outputs.output == "-":
        raise ValueError(
            f"{option('json=True')} takes standard output. Give {option('output=...')} a file's "
            "name."
        )
    if outputs.report is not None:
        if not outputs.report.lower().endswith((".html", ".htm")):
            raise ValueError(
                f"{option('report')} is {outputs.report!r}. Give a name that ends in .html."
            )
        from toral.report.page import require_libraries

        require_libraries()
    for name, path in (("tuning", outputs.tuning), ("cycles", outputs.cycles)):
        if path is not None and (path == "-" or table_format(path) == "npy"):
            raise ValueError(f"{option(name)} is {path!r}. Give a .csv, .tsv or .parquet file.")
    files = [(name, getattr(outputs, name)) for name in FILES]
    check_destinations([*files, ("json", "-" if outputs.json else None)], inputs)
    if outputs.output is not None:
        table_format(outputs.output)


def write_fit(
    model: Any,
    estimates: Estimates,
    write_report: Callable[[Path], None],
    run: Runner,
    messages: Messages,
) -> int:
    """As `write_table`, with the report and the model. No file is replaced unless all can be."""
    outputs = estimates.outputs
    with ExitStack() as files:
        if outputs.report is not None:
            write_report(files.enter_context(atomic_path(outputs.report)))
        if not model.n_components_:
            return 0
        if outputs.model is not None:
            toral.save(model, files.enter_context(atomic_path(outputs.model)))
        if outputs.output == "-":
            files.close()  # A closed pipe must not lose the model.
        return write_table(estimates, run, messages)


def write_table(estimates: Estimates, run: Runner, messages: Messages) -> int:
    """Write the angles, and any tuning and cycles. Returns how many rows have no angles.

    Streamed angles are kept in memory only if they go nowhere else.
    """
    outputs, n_rows, n_empty = estimates.outputs, 0, 0
    run = with_progress(run, "Inferring", messages.shows_progress)
    with ExitStack() as stack:
        tuning: Any = outputs.tuning and estimates.tuning()
        for frame, path in ((tuning, outputs.tuning), (estimates.cycles, outputs.cycles)):
            if path is not None:
                columns = {name: column.to_numpy() for name, column in frame.items()}
                with open_table(path, stack) as write_whole:
                    write_whole(np.empty((len(frame), 0)), columns)
        write = None
        if outputs.output is not None:
            table = open_table(outputs.output, units=outputs.units, unwrap=outputs.unwrap)
            write = stack.enter_context(table)
        if outputs.returns_table:
            estimates.kept = list(estimates.blocks(run))
        # An error in writing must stop the work, and take the bar down, before it is shown.
        for block in stack.enter_context(closing(estimates.blocks(run))):
            if write is not None:
                write(*block)
            n_rows += len(block.angles)
            n_empty += int(np.isnan(block.angles[:, 0]).sum())
    if n_empty:
        messages.note(f"The angles are empty in {counted(n_empty, 'row')} of {n_rows:,}.")
    if outputs.output is None and outputs.json:
        messages.note(
            f"The summary takes the table's place. For the angles too, add {option('output=FILE')}."
        )
    elif (
        outputs.output
        and estimates.recording.carried_names
        and table_format(outputs.output) == "npy"
    ):
        messages.note(
            "A .npy file holds the angles alone. For carried columns, use CSV or Parquet."
        )
    return n_empty
