"""One pass over the rows: a task for each block, and the results in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from toral.runtime.threads import thread_count, threads
from toral.streaming.rows import Rows

Result = TypeVar("Result")
Task = Callable[[slice], Any]
Runner = Callable[[Task, Rows], Iterator[Any]]

_VALUES_IN_WORK = 2**25  # over all threads, so that many cores do not need much memory


def on_threads(n_jobs: int | None) -> Runner:
    """Run a pass in this process, sharing the threads among the blocks in work."""
    most = thread_count(n_jobs)

    def run(task: Task, rows: Rows) -> Iterator[Any]:
        parts = rows.blocks()
        largest = max(part.stop - part.start for part in parts) * rows.shape[1]
        count = max(min(most, len(parts), _VALUES_IN_WORK // largest), 1)

        def alone(block: slice) -> Any:
            with threads(most // count):
                return task(block)

        if count < 2:
            yield from map(alone, parts)
            return
        pool = ThreadPoolExecutor(count, "toral")
        try:
            for future in ahead((pool.submit(alone, part) for part in parts), 2 * count):
                yield future.result()
        finally:
            pool.shutdown(cancel_futures=True)

    return run


def ahead(futures: Iterable[Result], count: int) -> Iterator[Result]:
    """The same items, with `count` more already drawn: finished blocks cannot pile up."""
    pending: deque[Result] = deque()
    for future in futures:
        pending.append(future)
        if len(pending) > count:
            yield pending.popleft()
    while pending:
        yield pending.popleft()


def with_progress(run: Runner, description: str, shown: bool) -> Runner:
    """The same runner, with a bar on standard error that counts rows."""
    if not shown:
        return run
    from rich import progress
    from rich.console import Console

    def tracked(task: Task, rows: Rows) -> Iterator[Any]:
        columns = (
            progress.TextColumn(description),
            progress.BarColumn(),
            progress.TextColumn("{task.completed:,} of {task.total:,} rows"),
            progress.TimeRemainingColumn(),
        )
        # The table may be on its way to standard output.
        options: dict[str, Any] = {"transient": True, "redirect_stdout": False}
        with progress.Progress(*columns, console=Console(stderr=True), **options) as bar:
            job = bar.add_task("", total=len(rows))
            for result, block in zip(run(task, rows), rows.blocks(), strict=True):
                bar.update(job, completed=block.stop)
                yield result

    return tracked


def merged(items: Iterable[Result], merge: Callable[[list[Result]], Result], fan: int) -> Result:
    """Merge neighbours up a tree, holding fewer than `fan` items of each level at a time."""
    levels: list[list[Result]] = [[]]
    for item in items:
        levels[0].append(item)
        for depth, level in enumerate(levels):
            if len(level) < fan:
                break
            if depth + 1 == len(levels):
                levels.append([])
            levels[depth + 1].append(merge(level))
            levels[depth] = []
    return merge([item for level in reversed(levels) for item in level])
