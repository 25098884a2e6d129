"""Many recordings, each fitted on its own, and one table of what was found."""

import os
import re
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from toral.errors import NoCircleWarning, gathering, warn
from toral.files.atomic import is_stream
from toral.files.destinations import check_destinations
from toral.files.reader import read_table
from toral.files.writer import open_table, table_format
from toral.recording.request import Request
from toral.runtime.progress import stages
from toral.runtime.threads import thread_count
from toral.runtime.wording import counted, is_command, listed, option, quoted, wording_for
from toral.streaming.cluster import each_on_cluster
from toral.streaming.processes import on_processes
from toral.summary.sentences import NO_CIRCLE
from toral.workflow.estimates import Block, cluster_for
from toral.workflow.messages import Messages
from toral.workflow.options import EachOptions, FitOptions
from toral.workflow.recordings import Named, named_sources, split
from toral.workflow.sources import files_behind, path_of

if TYPE_CHECKING:
    import pandas as pd

NUMBERS = ("p", "share", "period", "period_error")
COLUMNS = ("recording", "angle", *NUMBERS, "error", "unit")
_MAX_SHARE_OF_TIME = 0.05  # that goes into rewriting the summary
_MAX_NAME_BYTES = 200


@dataclass
class Outcome:
    """What a worker sends back."""

    rows: list[dict[str, Any]]  # of the summary, but for the recording's name
    blocks: list[Block] = field(default_factory=list)  # of its table of angles, if that is wanted
    warnings: list[str] = field(default_factory=list)


def run_each(sources: Any, options: EachOptions, messages: Messages, shown: bool) -> "pd.DataFrame":
    """With no file to keep them, an interrupt gives the rows so far. `shown` is the progress."""
    with messages.listening():
        recordings = _recordings(sources, options, messages)
        files = _files_of_angles(recordings, options)
        summary = _Summary([name for name, _ in recordings], options.summary)
        total, results = len(recordings), _outcomes(recordings, options, messages)
        try:
            with stages(total + 1, shown) as announce, closing(results):
                announce(f"Fitting {counted(total, 'recording')}")
                for count, (j, outcome) in enumerate(results, 1):
                    if outcome.blocks:
                        _write_angles(outcome.blocks, files[j], options.fit)
                    summary.add(j, replace(outcome, blocks=[]))
                    announce(f"Fitted {count:,} of {total:,}")
        except KeyboardInterrupt:
            warn(f"Interrupted after {len(summary.outcomes):,} of {counted(total, 'recording')}.")
            if options.summary is not None:
                raise
        finally:
            summary.write()
        summary.describe(options.angles, messages)
        return summary.table()


def _recordings(sources: Any, options: EachOptions, messages: Messages) -> list[Named]:
    """The summary must harm none of them. A second run skips the files of the first."""
    summary, skipped = (
        options.summary,
        {Path(options.angles).resolve()} if options.angles else set(),
    )
    if summary is not None:
        if table_format(summary) == "npy":
            raise ValueError(
                f"{option('output')} is {summary!r}. Give a .csv, .tsv or .parquet file."
            )
        if _is_a_summary(summary):
            skipped.add(Path(summary).resolve())
    found = named_sources(sources, options.by, skipped, messages)
    if not found:
        own_folder = f" The folder of {option('angles=...')} is not searched." * bool(
            options.angles
        )
        raise ValueError(f"There is no recording to fit.{own_folder}")
    inputs = [file for _, source in found for file in files_behind(source)]
    check_destinations([("output", summary)], inputs + options.fit.reading.files)
    if options.by is None:
        return found
    with messages.working("Reading"):
        return list(split(found, options.by, Request(**options.fit.reading.options), messages))


def _is_a_summary(path: str) -> bool:
    if os.path.isfile(path):
        with suppress(ValueError), gathering():
            return read_table(path, Request(header=None), []).names == list(COLUMNS)
    return False


def _files_of_angles(recordings: list[Named], options: EachOptions) -> list[Path]:
    """Each has its recording's name, as far as any file system allows."""
    if options.angles is None:
        return []
    folder, files, taken = Path(options.angles), [], set[str]()
    for name, source in recordings:
        stem = re.sub(r"(\.\w+)?(\.(gz|bz2|xz))?$", "", name, count=1) if path_of(source) else name
        stem = re.sub(r"[^\w+.=-]+", "_", str(stem)).strip("._").encode()[:_MAX_NAME_BYTES]
        stem = free = stem.decode(errors="ignore") or "recording"
        while free.casefold() in taken:
            free = f"{stem}_{len(taken) + 1}" if free == stem else f"{free}_"
        taken.add(free.casefold())
        files.append(folder / f"{free}.csv")
    folder.mkdir(parents=True, exist_ok=True)
    inputs = [file for _, source in recordings for file in files_behind(source)]
    check_destinations([("output", options.summary), *(("angles", f) for f in files)], inputs)
    return files


def _write_angles(blocks: Iterable[Block], path: Path, options: FitOptions) -> None:
    with open_table(path, units=options.outputs.units, unwrap=options.outputs.unwrap) as write:
        for block in blocks:
            write(*block)


def _outcomes(
    recordings: list[Named], options: EachOptions, messages: Messages
) -> Generator[tuple[int, Outcome], None, None]:
    """As they are finished. Cores that no worker needs give the fits more threads."""
    sources, running = [source for _, source in recordings], options.running

    def task(n_threads: int) -> Callable[[Any], Outcome]:
        fit = options.fit
        fit = replace(
            fit, parameters=fit.parameters | {"n_jobs": n_threads},
            streaming=replace(fit.streaming, jobs=n_threads),
        )  # fmt: skip
        return partial(fit_one, fit, options.angles is not None, is_command())

    def settled(results: Any) -> Generator[tuple[int, Outcome], None, None]:
        with closing(results):
            for j, result in results:
                yield j, result if isinstance(result, Outcome) else _failure(result, sources[j])

    if running.workers is not None or running.scheduler is not None:
        with cluster_for(running, messages) as client:
            yield from settled(each_on_cluster(client, task(1), sources))
    else:
        count = min(cores := thread_count(running.jobs), len(sources))
        yield from settled(on_processes(task(cores // count), sources, count))


def fit_one(options: FitOptions, wants_angles: bool, for_command: bool, source: Any) -> Outcome:
    from toral.workflow.fitting import fitted

    if isinstance(source, Exception):
        return _failure(source, source)
    try:
        with (
            wording_for(command=for_command),
            gathering() as diagnostics,
            fitted(source, options, Messages()) as (estimates, run),
        ):
            rows = _rows_of(estimates.model.estimator)
            blocks = list(estimates.blocks(run)) if wants_angles and rows else []
    except Exception as error:
        return _failure(error, source)
    warnings = [message for message, kind in diagnostics if kind is not NoCircleWarning]
    return Outcome(rows or [{"error": NO_CIRCLE}], blocks, list(dict.fromkeys(warnings)))


def _rows_of(estimator: Any) -> list[dict[str, Any]]:
    """The paper's pipeline tests nothing, so it has only the angles' names."""
    if not hasattr(estimator, "evidence_"):
        return [{"angle": name} for name in estimator.get_feature_names_out()]
    rows = estimator.evidence_[["angle", *NUMBERS]][: estimator.n_components_].to_dict("records")
    return [row if np.isnan(row["period"]) else row | {"unit": estimator._unit} for row in rows]


def _failure(error: Exception, source: Any) -> Outcome:
    """Its row names the recording, so the message need not."""
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.strerror}."
    elif isinstance(error, ValueError | ImportError | OSError):
        text = str(error).removeprefix(f"{path_of(source)}: ")
    else:
        text = f"{type(error).__name__}: {error}"
    return Outcome([{"error": " ".join(text.split())}])


class _Summary:
    """Its file is whole at any moment, and is replaced as recordings are finished."""

    def __init__(self, names: list[Any], path: str | None) -> None:
        self._names, self._path, self._due = names, path, 0.0
        self.outcomes: dict[int, Outcome] = {}

    def add(self, position: int, outcome: Outcome) -> None:
        self.outcomes[position] = outcome
        is_file = self._path not in (None, "-") and not is_stream(str(self._path))
        if is_file and (start := time.monotonic()) >= self._due:
            self.write()
            self._due = start + (time.monotonic() - start) / _MAX_SHARE_OF_TIME

    def table(self) -> "pd.DataFrame":
        """In the order of the recordings. Text that does not apply is None."""
        import pandas as pd

        rows = [
            {"recording": self._names[j], **row}
            for j in sorted(self.outcomes)
            for row in self.outcomes[j].rows
        ]
        kinds = {"recording": None, **dict.fromkeys(NUMBERS, float)}
        return pd.DataFrame({
            name: pd.Series([row.get(name) for row in rows], dtype=kinds.get(name, object))
            for name in COLUMNS
        })  # fmt: skip

    def write(self) -> None:
        if self._path is None or not self.outcomes:
            return
        table = self.table()
        columns = {
            name: (column if name in NUMBERS else column.where(column.notna(), "")).to_numpy()
            for name, column in table.items()
        }
        with open_table(self._path) as write:
            write(np.empty((len(table), 0)), columns)

    def describe(self, angles: str | None, messages: Messages) -> None:
        """A warning that many recordings share is given once."""
        warned, errors = defaultdict(list), []
        for j, outcome in sorted(self.outcomes.items()):
            errors.append(outcome.rows[0].get("error"))
            for message in outcome.warnings:
                warned[message].append(quoted(self._names[j]))
        for message, names in warned.items():
            warn(f"In {listed(names, 3)}: {message}")
        n_found, n_empty = errors.count(None), errors.count(NO_CIRCLE)
        if failures := [error for error in errors if error not in (None, NO_CIRCLE)]:
            count = counted(len(failures), "recording")
            warn(f"{count} could not be fitted. The first: {failures[0]}")
        messages.tell(
            f"Of {counted(len(errors), 'recording')}, {n_found:,} gave angles and {n_empty:,} had "
            "no circle."
        )
        if self._path not in (None, "-"):
            messages.tell(f"Wrote the summary to {self._path}.")
        if angles is not None and n_found:
            messages.tell(f"Wrote {counted(n_found, 'file')} of angles to {angles}.")
