"""Are the rows points, a series, or either? That is decided once, before any fit."""

from typing import NamedTuple

import numpy as np

from toral.recording.missing import missing_rows
from toral.recording.recording import Recording
from toral.search.dependence import rows_depend
from toral.workflow.options import FitOptions

FIRST_SHARE = 0.75  # of alpha, for the likelier of two searches
MIN_DECODED_SERIES_ROWS = 200  # Fewer are most likely separate samples in order of time.
MAX_PARTIAL_SHARE = 0.5  # of the rows, that points may lose to missing values
_SERIES_KINDS = ("spikes", "signal", "poses")


class Search(NamedTuple):
    as_series: bool
    share_of_alpha: float = 1.0
    is_needed: bool = True  # even if the search before it has found a circle
    reason: str = ""  # why the rows may be a series, if the user could not expect that


POINTS, SERIES = Search(as_series=False), Search(as_series=True)


def searches_for(recording: Recording, options: FitOptions) -> list[Search]:
    """The likelier one first. The fit is that of the first which finds the most circles."""
    if options.series is not None:
        return [SERIES if options.series else POINTS]
    if recording.kind in _SERIES_KINDS or recording.n_features == 1 or recording.errors is not None:
        return [SERIES]
    first_rows = recording.read(recording.values.blocks()[0])
    is_timed = bool(recording.time_columns)
    is_dense = isinstance(first_rows, np.ndarray)
    if is_timed and is_dense and missing_rows(first_rows, True).mean() > MAX_PARTIAL_SHARE:
        return [SERIES]
    if recording.kind in ("expression", "molecule"):  # Its rows are cells, or conformations.
        return [POINTS]
    depend = rows_depend(first_rows)
    signs = ["they have times"] * is_timed + ["neighbouring rows depend on each other"] * depend
    series = SERIES._replace(reason=", and ".join(signs))
    if options.known is not None and not options.known.only_aligns:
        is_series = is_timed and depend and len(recording) >= MIN_DECODED_SERIES_ROWS
        return [series if is_series else POINTS]
    if not signs:
        return [POINTS]
    first, second = (series, POINTS) if is_timed and depend else (POINTS, series)
    # A series' search includes rings, and rings among independent rows leave no doubt of the kind.
    return [
        first._replace(share_of_alpha=FIRST_SHARE),
        second._replace(share_of_alpha=1 - FIRST_SHARE, is_needed=not is_timed),
    ]
