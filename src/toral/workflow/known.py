"""The angles that a source holds in some of its columns, or that were given beside it."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.recording.cells import to_numbers
from toral.recording.known import with_known
from toral.recording.names import NameIndex
from toral.recording.recording import Recording
from toral.runtime.wording import quoted
from toral.workflow.options import KnownAngles, Reading


def reading_with(reading: Reading, known: KnownAngles | None) -> Reading:
    """The columns are carried, and so are no features. A model does not keep these options."""
    if known is None or not known.columns:
        return reading
    carry = [*reading.options.get("carry", ()), *known.columns]
    more = {"carry": carry, "known": known.columns, "known_period": known.period}
    return replace(reading, options=reading.options | more)


def labelled(recording: Recording, known: KnownAngles, reading: Reading) -> Recording:
    """With the angles as its `known`."""
    labels = known.labels
    if known.columns:
        labels = np.column_stack([_numbers(recording, name, reading) for name in known.columns])
    return with_known(recording, labels, known.period)


def _numbers(recording: Recording, name: str, reading: Reading) -> NDArray[np.float64]:
    headings = list(recording.carried)
    index = NameIndex(headings)
    if (position := index.find(name)) is None and (
        position := index.find(f"column_{name}")
    ) is None:
        raise ValueError(f"The known angles {quoted(name)} are not one column. Give its name.")
    column: Any = recording.carried[headings[position]]
    if column.dtype == object:
        values, is_text = to_numbers(column, ".")
        example, column = column[is_text.argmax()], column if is_text.any() else values
    else:
        example = column[0]
    if column.dtype.kind not in "fiu":
        raise ValueError(
            f"The column {quoted(name)} holds {quoted(example)}, which is not a number. Give "
            "angles, hours or the like, with an empty cell where they are unknown."
        )
    mark = float(reading.options.get("missing_value", np.nan))
    return np.where(column == mark, np.nan, column)
