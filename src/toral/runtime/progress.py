"""A progress bar over the stages of a long job."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook."""
    console = Console(stderr=True)
    return console.is_terminal or console.is_jupyter


@contextmanager
def stages(count: int, shown: bool) -> Iterator[Callable[[str], None]]:
    """Gives a function to call with each stage's name as it starts. Logs get a line for each."""
    console = Console(stderr=True)
    if not (shown and is_watched()):
        yield (lambda name: console.print(f"{name}...", highlight=False)) if shown else _silent
        return
    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True) as progress:
        task = progress.add_task("", total=count, completed=-1)
        yield lambda name: progress.update(task, description=name, advance=1)


def _silent(_: str) -> None:
    pass
