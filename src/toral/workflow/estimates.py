"""The angles of a recording's rows, on their way into a table."""

from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.errors import gathering, warn
from toral.estimators.preprocessing import ALL_MISSING
from toral.estimators.uncovered import counting_uncovered, report_uncovered
from toral.files.units import TURN
from toral.inference.topology import Topology
from toral.inference.tuning import tuning
from toral.recording.choice import unique_names
from toral.recording.missing import missing_rows
from toral.recording.recording import Recording
from toral.streaming.cluster import connected, on_cluster
from toral.streaming.passes import Runner, on_threads
from toral.streaming.rows import Span
from toral.workflow.fitted_model import FittedModel
from toral.workflow.messages import Messages
from toral.workflow.options import Outputs, Streaming


class Block(NamedTuple):
    """Consecutive rows of the table. Row t belongs to the source's row t, or to its window."""

    angles: NDArray[np.float64]
    carried: Mapping[str, Any]
    sd: NDArray[np.float64] | None


class _Outcome(NamedTuple):
    inferred: NDArray[np.float64]
    carried: Mapping[str, Any]
    n_uncovered: int
    all_missing: bool
    gap_warnings: list[str]


@dataclass
class Estimates:
    model: FittedModel
    recording: Recording
    outputs: Outputs
    # The angles, and then any standard deviations. Those of streamed points are not held.
    inferred: NDArray[np.float64] | None = None
    topology: Topology | None = None
    cycles: Any = None  # a data frame, if it was asked for
    kept: list[Block] | None = None  # if the table goes nowhere else

    def __len__(self) -> int:
        return len(self.recording) - self.model.span + 1

    def blocks(self, run: Runner) -> Generator[Block, None, None]:
        if self.kept is not None:
            yield from self.kept
            return
        k = self.model.estimator.n_components_
        for inferred, carried in self._streamed(run) if self.inferred is None else self._held():
            columns = {name: column[: len(inferred)] for name, column in carried.items()}
            yield Block(
                inferred[:, :k], columns, inferred[:, k:] if inferred.shape[1] > k else None
            )

    def tuning(self) -> Any:
        """The table of `toral.tuning`, with the source's names and in the output's units."""
        model, values = self.model, self.recording.values
        if values.in_memory:
            features = values[:] if model.steps else model.pipeline.features(values[:])
        else:  # Streamed rows are neither normalised nor of a molecule.
            features = values.map_blocks(partial(_features_of, model), values.shape[1:])
        angles = np.vstack([block.angles for block in self.blocks(on_threads(None))])
        angles = np.pad(angles, ((0, model.span - 1), (0, 0)), constant_values=np.nan)
        table = tuning(Recording.of(features), angles)
        names, columns = self.recording.feature_names, table["feature"].to_numpy()
        if not model.steps and (labels := getattr(model.pipeline, "ensembles_", None)) is not None:
            table["ensemble"] = labels[columns]
        given = names if model.steps else model.pipeline.names_of_features(names)
        table["feature"] = np.array(given or unique_names(None, values.shape[1]), object)[columns]
        table["peak"] *= TURN[self.outputs.units] / TURN["radians"]
        return table

    @cached_property
    def validation(self) -> Any:
        """The table of `validate`; or None, if the model has no such test."""
        model = self.model
        if not hasattr(model.estimator, "validate") or model.span > 1:
            return None
        with gathering():  # Their angles have given the same warnings.
            return model.validation(self.recording)

    def _held(self) -> Iterator[tuple[NDArray, Mapping[str, Any]]]:
        """A streamed series is read again for its carried columns."""
        assert self.inferred is not None
        recording = self.recording
        if not recording.values.label_names:
            yield self.inferred, recording.carried
            return
        for rows in recording.values.blocks():
            yield self.inferred[rows], recording.block(rows).carried

    def _streamed(self, run: Runner) -> Iterator[tuple[NDArray, Mapping[str, Any]]]:
        """What the blocks give cause to warn of is said once for all."""
        model, rows = self.model.with_params(n_jobs=1), self.recording.values
        task = partial(_infer_block, model, self.recording, self.outputs.uncertainty)
        spans, n_uncovered, n_uneven_blocks, all_missing = rows.spans(model.span - 1), 0, 0, True
        for outcome, span in zip(run(task, spans, rows.shape[1]), spans, strict=True):
            n_uncovered += outcome.n_uncovered
            all_missing &= outcome.all_missing
            for message in () if n_uneven_blocks else outcome.gap_warnings:
                warn(f"In the first {span.stop:,} rows: {message}")
            n_uneven_blocks += bool(outcome.gap_warnings)
            yield outcome.inferred, outcome.carried
        if all_missing:
            raise ValueError(ALL_MISSING)
        if n_uneven_blocks > 1:
            warn(f"The times are uneven in {n_uneven_blocks - 1:,} later block(s) of rows too.")
        report_uncovered(n_uncovered, len(self))


def _infer_block(
    model: FittedModel, recording: Recording, uncertainty: bool, span: Span
) -> _Outcome:
    block = recording.block(span.read)
    with counting_uncovered() as counts:
        inferred = model.infer_block(block, uncertainty)
    gaps = block.gap_warnings(span.start) if model.span > 1 else []
    return _Outcome(inferred, block.carried, sum(counts), are_all_missing(block, inferred), gaps)


def _features_of(model: FittedModel, rows: NDArray, _: int) -> NDArray:
    return rows if model.steps else np.asarray(model.pipeline.features(rows))


def are_all_missing(recording: Recording, inferred: NDArray) -> bool:
    return bool(np.isnan(inferred).all() and missing_rows(recording.read(), distances=True).all())


@contextmanager
def runner_for(streaming: Streaming, messages: Messages, *, series: bool) -> Iterator[Runner]:
    """What works on the blocks: this process's threads, or for points perhaps a cluster."""
    if series or (streaming.workers is None and streaming.scheduler is None):
        yield on_threads(streaming.jobs)
        return
    with cluster_for(streaming, messages) as client:
        yield on_cluster(client)


@contextmanager
def cluster_for(streaming: Streaming, messages: Messages) -> Iterator[Any]:
    with ExitStack() as stack:
        with messages.working("Reaching the workers"):
            client = stack.enter_context(connected(streaming.workers, streaming.scheduler))
        if not client.nthreads():
            messages.tell("The cluster has no workers yet. Waiting for one; Ctrl-C stops.")
        yield client
