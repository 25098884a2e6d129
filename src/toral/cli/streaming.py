"""The command on a streamed file: where the blocks are worked on, and their angles."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from toral.cli.console import Console
from toral.cli.placing import angles_of, estimator_in, limit_threads, windows_of
from toral.cli.results import Block, Result, block_of
from toral.cli.settings import Streaming
from toral.cli.streamed_points import WindowRows
from toral.estimators.prepared import ALL_MISSING
from toral.estimators.uncovered import counting_uncovered, report_uncovered
from toral.files.gaps import describe_gaps
from toral.files.streamed import StreamedData
from toral.geometry.window import window_span
from toral.streaming.cluster import connected, on_cluster
from toral.streaming.passes import Runner, on_threads, with_progress


@dataclass(frozen=True)
class _Placed:
    block: Block
    n_uncovered: int
    all_missing: bool
    gaps: list[str]


@contextmanager
def runner_for(streaming: Streaming, console: Console) -> Iterator[Runner]:
    if streaming.workers is None and streaming.scheduler is None:
        yield on_threads(streaming.jobs)
        return
    with ExitStack() as stack:
        with console.working("Reaching the workers"):
            client = stack.enter_context(connected(streaming.workers, streaming.scheduler))
        if not client.nthreads():
            console.warn(["The cluster has no workers yet. Waiting for one; Ctrl-C stops."])
        yield on_cluster(client)


@contextmanager
def streamed_result(
    model: Any, data: StreamedData, run: Runner, uncertainty: bool, console: Console
) -> Iterator[Result]:
    """A result whose blocks are worked out as they are asked for."""
    fitted, estimator, model = model, estimator_in(model), deepcopy(model)
    limit_threads(model, 1)
    span = 1 + sum(window_span(*window) - 1 for window in windows_of(model))
    rows = WindowRows(data, span, max(estimator.n_features_in_, data.shape[1]))
    run = with_progress(run, "Placing", console.shows_progress)

    def blocks() -> Generator[Block, None, None]:
        uncovered, all_missing, gappy = 0, True, []
        for placed, part in zip(
            run(partial(_place, model, rows, uncertainty), rows), rows.blocks(), strict=True
        ):
            uncovered, all_missing = (
                uncovered + placed.n_uncovered,
                all_missing and placed.all_missing,
            )
            if placed.gaps:
                gappy.append(placed.gaps)
                if len(gappy) == 1:
                    console.warn(f"In the first {part.stop:,} rows: {gap}" for gap in placed.gaps)
            yield placed.block
        if all_missing:
            raise ValueError(ALL_MISSING)
        if len(gappy) > 1:
            console.warn(
                [f"The times are uneven in {len(gappy) - 1:,} later block(s) of rows too."]
            )
        report_uncovered(uncovered, len(rows))

    # An error in writing must stop the work, and take the bar down, before it is shown.
    with closing(blocks()) as pending:
        yield Result(data.head, fitted, len(rows), pending)


def _place(model: Any, rows: WindowRows, uncertainty: bool, part: slice) -> _Placed:
    block = rows.read(part)
    with counting_uncovered() as counts:
        angles = np.concatenate([angles_of(model, run) for _, run in rows.split(block)])
    sd = None
    if uncertainty:
        sd = np.concatenate([angles_of(model, run, "uncertainty") for _, run in rows.split(block)])
    gaps = describe_gaps(block, part.start) if rows.overlap else []
    return _Placed(block_of(angles, block, sd), sum(counts), bool(block.missing.all()), gaps)
