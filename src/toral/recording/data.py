"""What `toral.read` returns."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from toral.recording.limits import check_array
from toral.recording.missing import missing_rows
from toral.recording.recording import Recording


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
    groups : ndarray of str, or None
        Each row's group.
    group_column : str or None
        The key of `carried` that holds it.
    epoch_names : tuple of str
        The file's named epochs, of which `during` can choose one; empty if it did.
    errors : ndarray of the shape of `points`, or None
        The standard deviation of each value, with NaN where the file gives none.
    error_columns : tuple of str
        For each feature, the key of `carried` that holds its standard deviations, or "".
    segments : ndarray of int, or None
        Each row's unbroken stretch of the recording, if time does not run through all the rows.
    """

    def __init__(self, recording: Recording, notes: Sequence[str] = ()) -> None:
        self._recording, self.notes = recording, tuple(notes)
        self.points, self.feature_names = recording.read(), recording.feature_names
        errors = {name: recording.annotations[name] for name in recording.error_columns if name}
        self.carried, self.time_columns = {**recording.carried, **errors}, recording.time_columns
        self.frame_shape, self.kind = recording.sample_shape or None, recording.kind
        self.rate, self.time_unit = recording.rate, recording.time_unit
        self.units = recording.units
        self.groups = None if recording.groups is None else recording.groups.labels
        self.group_column = recording.groups and recording.groups.column
        self.epoch_names, self.segments = recording.epoch_names, recording.epochs
        self.errors, self.error_columns = recording.stated_errors(), recording.error_columns

    @cached_property
    def missing(self) -> np.ndarray:
        return missing_rows(self.points, distances=True)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if not isinstance(self.points, np.ndarray):
            check_array(self.points.shape, 8, "The dense matrix", "Use the sparse `points`.")
            return np.asarray(self.points.toarray(), dtype=dtype)
        return np.array(self.points, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self._recording)

    def __repr__(self) -> str:
        return f"<Data of {len(self):,} rows and {self._recording.n_features:,} features>"
