"""The angles of a streamed file's points, worked out a block at a time as they are written."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from toral.errors import warn
from toral.estimators.preprocessing import ALL_MISSING
from toral.estimators.uncovered import counting_uncovered, report_uncovered
from toral.files.streamed import StreamedData
from toral.streaming.cluster import connected, on_cluster
from toral.streaming.passes import Runner, on_threads
from toral.workflow.estimates import Block, Estimates
from toral.workflow.fitted_model import FittedModel
from toral.workflow.messages import Messages
from toral.workflow.options import Streaming
from toral.workflow.streamed_fit import WindowRows


@dataclass(frozen=True)
class _BlockOutcome:
    block: Block
    n_uncovered: int
    all_missing: bool
    gap_warnings: list[str]


@contextmanager
def runner_for(streaming: Streaming, messages: Messages, *, series: bool) -> Iterator[Runner]:
    """What works on the blocks: this process's threads, or for points perhaps a cluster."""
    if series or (streaming.workers is None and streaming.scheduler is None):
        yield on_threads(streaming.jobs)
        return
    with ExitStack() as stack:
        with messages.working("Reaching the workers"):
            client = stack.enter_context(connected(streaming.workers, streaming.scheduler))
        if not client.nthreads():
            warn("The cluster has no workers yet. Waiting for one; Ctrl-C stops.")
        yield on_cluster(client)


def streamed_estimates(model: FittedModel, data: StreamedData, uncertainty: bool) -> Estimates:
    rows = WindowRows(data, model.span, max(model.estimator.n_features_in_, data.shape[1]))
    task = partial(_infer_block, model.with_params(n_jobs=1), rows, uncertainty)

    def blocks(run: Runner) -> Generator[Block, None, None]:
        n_uncovered, n_uneven_blocks, all_missing = 0, 0, True
        for outcome, part in zip(run(task, rows), rows.blocks(), strict=True):
            n_uncovered += outcome.n_uncovered
            all_missing &= outcome.all_missing
            for message in () if n_uneven_blocks else outcome.gap_warnings:
                warn(f"In the first {part.stop:,} rows: {message}")
            n_uneven_blocks += bool(outcome.gap_warnings)
            yield outcome.block
        if all_missing:
            raise ValueError(ALL_MISSING)
        if n_uneven_blocks > 1:
            warn(f"The times are uneven in {n_uneven_blocks - 1:,} later block(s) of rows too.")
        report_uncovered(n_uncovered, len(rows))

    return Estimates(data.head._as_recording(), len(rows), blocks, streamed=True)


def _infer_block(
    model: FittedModel, rows: WindowRows, uncertainty: bool, part: slice
) -> _BlockOutcome:
    data = rows.read(part)
    with counting_uncovered() as counts:
        inferred = [model.infer_block(run, uncertainty) for _, run in rows.split(data)]
    block = Block.of(np.concatenate(inferred), model.estimator.n_components_, data.carried)
    gaps = data._as_recording().gap_warnings(part.start) if rows.overlap else []
    return _BlockOutcome(block, sum(counts), bool(data.missing.all()), gaps)
