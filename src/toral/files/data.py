"""What the reader is asked, and what it returns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from toral.files.limits import check_array
from toral.recording.given import with_given_errors
from toral.recording.groups import Groups
from toral.recording.recording import Recording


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
    epoch_names : tuple of str
        The file's named epochs, of which `during` can choose one; empty if it did.
    error_columns : tuple of str
        For each feature, the key of `carried` that holds its standard deviations, or "".
    segments : ndarray of int, or None
        Each row's unbroken stretch of the recording, if time does not run through all the rows.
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
    epoch_names: tuple[str, ...] = ()
    error_columns: tuple[str, ...] = ()
    segments: np.ndarray | None = None

    @property
    def errors(self) -> np.ndarray | None:
        """The standard deviation of each value, with NaN where the file gives none."""
        if not self.error_columns:
            return None
        nothing = np.full(len(self), np.nan)
        columns = (self.carried[name] if name else nothing for name in self.error_columns)
        return np.column_stack([np.asarray(column, float) for column in columns])

    @property
    def groups(self) -> np.ndarray | None:
        """Each row's group as text, so that a label is the same whichever format held it."""
        if self.group_column is None:
            return None
        if not self.group_column:
            return np.full(len(self), "")
        labels, rows = np.unique(self.carried[self.group_column].astype(str), return_inverse=True)
        return np.array([re.sub(r"^(-?\d+)\.0$", r"\1", label) for label in labels])[rows]

    def _as_recording(self) -> Recording:
        labels, groups = self.groups, None
        if labels is not None:
            groups = Groups.from_labels(labels, len(self), self.group_column or None)
        recording = Recording(
            self.points,
            self.feature_names,
            self.frame_shape,
            self.kind,
            {name: c for name, c in self.carried.items() if name not in self.error_columns},
            groups=groups,
            epochs=self.segments,
            time_columns=self.time_columns,
            rate=self.rate,
            time_unit=self.time_unit,
            epoch_names=self.epoch_names,
            units=dict(zip(self.feature_names or (), self.units or (), strict=False)),
        )
        return with_given_errors(recording, self.errors) if self.error_columns else recording

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if not isinstance(self.points, np.ndarray):
            check_array(self.points.shape, 8, "The dense matrix", "Use the sparse `points`.")
            return np.asarray(self.points.toarray(), dtype=dtype)
        return np.array(self.points, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return int(self.points.shape[0])


@dataclass(frozen=True)
class Request:
    """The options of `read`, and what is known from a model or from the rest of the file."""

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
    min_likelihood: float | None = None
    groups: str | int | None = None
    errors: Sequence[str | int] = ()
    distances: bool = False
    # Those of `carry` that hold angles, and a whole turn of them if that is not 2π.
    known: Sequence[str] = ()
    known_period: float | None = None
    # The features of a fitted model, which settle what would otherwise be inferred.
    fitted_names: Sequence[str] | None = None
    fitted_width: int | None = None
    has_times: bool = False  # beside the table, as a data frame's index
    first_row: int = 0  # of a block, in its file

    def spell(self, option: str, value: object = ...) -> str:
        """An option as a keyword, for messages. The command turns those into flags."""
        return f"{option}=" + ("..." if value is ... else repr(value))


def check_errors_were_read(data: Data, request: Request) -> None:
    if request.errors and not data.error_columns:
        raise ValueError(
            f"{request.spell('errors')} does not apply, since this is no table. Leave it out."
        )
