"""A benchmark is a function that yields a table, and prints as a section of Markdown."""

import inspect
from collections.abc import Callable, Iterator

Table = Iterator[list[str]]  # the header, then the rows


def print_section(benchmark: Callable[..., Table], *arguments: object) -> None:
    print(f"\n## {benchmark.__name__}\n\n{inspect.getdoc(benchmark)}\n")
    for number, row in enumerate(benchmark(*arguments)):
        print(f"| {' | '.join(row)} |", flush=True)
        if number == 0:
            print("| --- " * len(row) + "|")
