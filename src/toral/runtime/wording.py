"""Options, names, lists and counts, as messages give them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

# The estimators' parameters that the command knows by other names.
FLAG_OF_PARAMETER = {"n_components": "components", "n_jobs": "jobs", "random_state": "seed"}

_is_command = ContextVar("is_command", default=False)


@contextmanager
def wording_for(*, command: bool) -> Iterator[None]:
    """Whether messages name options as the command's flags, or as Python's keywords."""
    token = _is_command.set(command)
    try:
        yield
    finally:
        _is_command.reset(token)


def is_command() -> bool:
    return _is_command.get()


def option(keyword: str, given: object = ...) -> str:
    """An option as the user would type it. It is written as in Python, or with its value apart.

    >>> with wording_for(command=True):
    ...     option("n_components=N"), option("series=False"), option("view", "raw")
    ('--components N', '--no-series', '--view raw')
    """
    keyword = keyword if given is ... else f"{keyword}={given!r}"
    if not is_command():
        return keyword
    name, _, value = keyword.partition("=")
    flag = FLAG_OF_PARAMETER.get(name, name).replace("_", "-")
    if value in ("", "...", "True", "False"):
        return f"--no-{flag}" if value == "False" else f"--{flag}"
    word = value.strip("'")
    return f"--{flag} {word if word.isalnum() else value}"


def fit_each_call() -> str:
    return "toral fit-each" if is_command() else "toral.fit_each"


def without_streaming() -> str:
    return (
        f"Leave out {option('stream=True')}, and any {option('workers=N')} or "
        f"{option('scheduler=ADDRESS')}."
    )


def quoted(text: object) -> str:
    """Text from a file, made short and harmless for a message."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Sequence[str], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def joined(items: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
