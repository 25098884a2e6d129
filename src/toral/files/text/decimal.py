"""Whether a table's decimal mark is a point or a comma."""

from collections.abc import Callable
from typing import Any

from toral.errors import InputError
from toral.recording.cells import are_numbers, matches, trimmed
from toral.runtime.wording import option, quoted


def find_decimal(cells: Any, delimiter: str, place: Callable[[int], str]) -> str | None:
    """The mark that some cell proves, or None if no cell does and none has a comma."""
    cells = trimmed(cells)
    has_comma = matches(cells, ",")
    with_point, with_comma = are_numbers(cells, "."), are_numbers(cells, ",")
    kinds = {".": with_point & ~with_comma, ",": with_comma & ~with_point}
    kinds["either"] = with_point & with_comma & has_comma
    firsts = {mark: int(found.argmax()) for mark, found in kinds.items() if found.any()}
    proof = {mark: f"{place(k)} has {quoted(cells[k].as_py())}" for mark, k in firsts.items()}
    remedy = f"Use {option('decimal', ',')} or {option('decimal', '.')}."
    if "." in proof and "," in proof:
        raise InputError(f"The decimal marks differ: {proof['.']}, but {proof[',']}. {remedy}")
    if list(proof) == ["either"]:
        if delimiter == ";":  # Semicolons part the cells because the comma is taken.
            return ","
        raise InputError(f"A comma may mark decimals or thousands: {proof['either']}. {remedy}")
    return next(iter(proof), None)
