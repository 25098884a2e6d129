"""The subject, batch or trial that each row belongs to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from toral.errors import InputError

MIN_REPEATED_SHARE = 0.1  # of the rows, whose time another has too
MAX_LEFT_SHARE = 0.01  # of those repeats, within a station: an hour repeats when summer time ends
MIN_STATION_ROWS = 8  # in the mean


@dataclass(frozen=True, eq=False)
class Groups:
    """A categorical variable, whose levels are in the order in which they first occur."""

    levels: tuple[str, ...]
    codes: NDArray[np.intp]  # each row's position in `levels`
    column: str | None = None  # that the labels came from

    @classmethod
    def from_labels(cls, labels: ArrayLike, n_samples: int, column: str | None = None) -> Self:
        import pandas as pd

        labels = np.asarray(labels, dtype=None if hasattr(labels, "dtype") else object)
        labels = labels[:, 0] if labels.shape == (n_samples, 1) else labels
        if labels.shape != (n_samples,):
            raise InputError(
                f"groups has shape {labels.shape}. Give a label for each of the {n_samples:,} "
                "rows, or the name of a column."
            )
        # In a column, the rows whose cell is empty are one more group.
        codes, levels = pd.factorize(labels, use_na_sentinel=column is None)
        if (codes < 0).any():
            raise InputError(
                f"groups has no label for row {int(codes.argmin())}. Give it one, or drop the row."
            )
        return cls(tuple(map(_as_text, levels)), codes, column)

    @classmethod
    def single(cls, n_samples: int) -> Self:
        """All rows as one group, which no model has been fitted on."""
        return cls(("",), np.zeros(n_samples, np.intp))

    @property
    def labels(self) -> NDArray[np.object_]:
        return np.array(self.levels, object)[self.codes]

    def take(self, rows: Any) -> Self:
        """The groups of some rows, without the levels that those lack."""
        import pandas as pd

        codes, used = pd.factorize(self.codes[rows])
        return replace(self, levels=tuple(self.levels[j] for j in used), codes=codes)

    def rows_by_level(self) -> list[NDArray[np.intp]]:
        """The ascending row numbers of each group."""
        ends = np.bincount(self.codes, minlength=len(self.levels)).cumsum()
        return np.split(np.argsort(self.codes, kind="stable"), ends[:-1])


def column_of_stations(times: NDArray[np.float64], labels: Mapping[str, Any]) -> str | None:
    """Of the columns that give each row of a time another label, that with the fewest labels."""
    import pandas as pd

    if not labels or (np.diff(times) > 0).all():
        return None
    moments, distinct = pd.factorize(times, use_na_sentinel=False)
    n_repeats, counts = len(times) - len(distinct), {}
    for name, column in labels.items() if n_repeats >= MIN_REPEATED_SHARE * len(times) else ():
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        n_left = len(times) - len(np.unique(moments * len(levels) + codes))
        if len(times) >= MIN_STATION_ROWS * len(levels) and n_left <= MAX_LEFT_SHARE * n_repeats:
            counts[name] = len(levels)
    return min(counts, key=counts.__getitem__, default=None)


def _as_text(label: object) -> str:
    """A whole number is one label, whether a file made it an integer or a float."""
    if label != label:
        return ""
    if isinstance(label, Integral | float | np.floating) and label % 1 == 0:
        return str(int(label))
    return str(label)
