"""What the reader is asked, and what it returns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from toral.files.limits import check_array


@dataclass(frozen=True, eq=False)
class Data:
    """The contents of a file. ``np.asarray(data)`` gives the points.

    Attributes
    ----------
    points : ndarray or CSR array of shape (n_samples, n_features)
        Arrays and images keep their type, and sparse files stay sparse. Missing values are NaN.
    missing : ndarray of bool, shape (n_samples,)
        The rows that lack a value.
    feature_names : tuple of str, or None
        The names of the columns of `points`, if the file gives any.
    carried : dict of str to ndarray of shape (n_samples,)
        The time, id and label columns, which are not features.
    time_columns : tuple of str
        Those keys of `carried` that tell the time.
    frame_shape : tuple of int, or None
        For images and other stacks, the shape that each row had before it was flattened.
    notes : tuple of str
        What the reader skipped, assumed or noticed.
    kind : str or None
        What the format says the rows are: "signal", "spikes", "poses", "expression" or
        "molecule". None for a plain table or array.
    rate : float or None
        Rows in one `time_unit`, if the file says that they are evenly spaced in time.
    time_unit : str or None
        The unit of 1 / `rate`, such as "s".
    units : tuple of str, or None
        The unit of each feature, if the file gives any.
    group_column : str or None
        The key of `carried` that holds each row's group, or "" if all rows are one group.
    """

    points: Any
    missing: np.ndarray
    feature_names: tuple[str, ...] | None = None
    carried: dict[str, np.ndarray] = field(default_factory=dict)
    time_columns: tuple[str, ...] = ()
    frame_shape: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()
    kind: str | None = None
    rate: float | None = None
    time_unit: str | None = None
    units: tuple[str, ...] | None = None
    group_column: str | None = None

    @property
    def groups(self) -> np.ndarray | None:
        """Each row's group as text, so that a label is the same whichever format held it."""
        if self.group_column is None:
            return None
        if not self.group_column:
            return np.full(len(self), "")
        labels, rows = np.unique(self.carried[self.group_column].astype(str), return_inverse=True)
        return np.array([re.sub(r"^(-?\d+)\.0$", r"\1", label) for label in labels])[rows]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if not isinstance(self.points, np.ndarray):
            check_array(self.points.shape, 8, "The dense matrix", "Use the sparse `points`.")
            return np.asarray(self.points.toarray(), dtype=dtype)
        return np.array(self.points, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return int(self.points.shape[0])


@dataclass(frozen=True)
class Request:
    """The options of `read`, and what only the command knows."""

    array: str | None = None
    sheet: str | int | None = None
    columns: Sequence[str | int] | None = None
    carry: Sequence[str | int] = ()
    transpose: bool = False
    header: int | bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing_value: float | None = None
    bin: float | None = None
    during: str | None = None
    atoms: str | None = None
    groups: str | int | None = None
    distances: bool = False
    # The features of a fitted model, which settle what would otherwise be inferred.
    fitted_names: Sequence[str] | None = None
    fitted_width: int | None = None
    from_command: bool = False
    first_row: int = 0  # of a block, in its file

    def spell(self, option: str, value: object = ...) -> str:
        """An option as its user would type it, for messages."""
        if not self.from_command:
            return f"{option}=" + ("..." if value is ... else repr(value))
        option = option.replace("_", "-")
        if value is False:
            return f"--no-{option}"
        return f"--{option}" if value is ... or value is True else f"--{option} {value!r}"
