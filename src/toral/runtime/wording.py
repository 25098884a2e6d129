"""Names, lists and counts, as messages give them."""

from collections.abc import Sequence

NO_STREAMING = "Leave out stream=True, and any workers=N or scheduler=ADDRESS."


def quoted(text: object) -> str:
    """Text from a file, made short and harmless for a message."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Sequence[str], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
