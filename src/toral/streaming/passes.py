"""One pass over the rows: a task for each block, and the results in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from toral.runtime.threads import parallel_map, thread_count, thread_pool, threads

Result = TypeVar("Result")
Part = Any  # a range of rows, with a `start` and a `stop`
Task = Callable[[Part], Any]
Runner = Callable[[Task, Sequence[Part], int], Iterator[Any]]  # The number is a row's width.

_VALUES_IN_WORK = 2**25  # over all threads, so that many cores do not need much memory


def on_threads(n_jobs: int | None) -> Runner:
    """Run a pass in this process, sharing the threads among the blocks in work."""
    most = thread_count(n_jobs)

    def run(task: Task, parts: Sequence[Part], width: int) -> Iterator[Any]:
        largest = max(part.stop - part.start for part in parts) * width
        count = max(min(most, len(parts), _VALUES_IN_WORK // largest), 1)

        def alone(part: Part) -> Any:
            with threads(most // count):
                return task(part)

        if count < 2:
            yield from map(alone, parts)
            return
        pool = thread_pool(count)
        try:
            for future in ahead((pool.submit(alone, part) for part in parts), 2 * count):
                yield future.result()
        finally:
            pool.shutdown(cancel_futures=True)

    return run


def on_open_threads(task: Task, parts: Sequence[Part], _: int) -> Iterator[Any]:
    """Run a pass on the threads of an enclosing `threads` block."""
    return iter(parallel_map(task, parts))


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

    def tracked(task: Task, parts: Sequence[Part], width: int) -> Iterator[Any]:
        columns = (
            progress.TextColumn(description),
            progress.BarColumn(),
            progress.TextColumn("{task.completed:,} of {task.total:,} rows"),
            progress.TimeRemainingColumn(),
        )
        # The table may be on its way to standard output.
        options: dict[str, Any] = {"transient": True, "redirect_stdout": False}
        with progress.Progress(*columns, console=Console(stderr=True), **options) as bar:
            job = bar.add_task("", total=parts[-1].stop)
            for result, part in zip(run(task, parts, width), parts, strict=True):
                bar.update(job, completed=part.stop)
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
