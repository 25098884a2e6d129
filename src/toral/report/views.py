"""The numbers behind the report's views, as values that JSON can hold."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.report import colors
from toral.report.bars import bars_of
from toral.report.gram import cosines
from toral.report.images import sprite_sheet
from toral.report.sample import Sample
from toral.report.space import principal_positions, scaled_positions

_MOST_BARS = 1000
_BANDS = 4


def view_data(estimator: Any, sample: Sample) -> dict[str, Any]:
    bars = bars_of(estimator)
    shown = bars.longest(_MOST_BARS)
    return {
        "rows": sample.rows.tolist(),
        "stretch": sample.stretch,
        "angles": _numbers(np.degrees(sample.angles.T), 1),
        "positions": _numbers(_positions(estimator, sample).T, 4),
        "labels": list(sample.labels.items()),
        "sprites": None if sample.thumbnails is None else sprite_sheet(sample.thumbnails),
        "diagram": {
            "numbers": shown.tolist(),
            "births": bars.clipped[shown, 0].tolist(),
            "deaths": bars.clipped[shown, 1].tolist(),
            "endless": np.isinf(bars.diagram[shown, 1]).tolist(),
            "classes": bars.classes,
            "scales": bars.scales.tolist(),
            "top": bars.top,
        },
        "classNames": class_names(estimator),
        "correlations": [_numbers(cosines(gram), 2) for gram in grams_of(estimator)],
        "colors": {
            "wheel": colors.cyclic_stops(),
            "bands": colors.cyclic_stops(_BANDS),
            "diverging": colors.DIVERGING,
            "chosen": colors.CHOSEN,
            "other": colors.OTHER,
            "ink": colors.INK,
        },
    }


def class_names(estimator: Any) -> list[str]:
    """What to call each row of the Gram matrix before reduction."""
    return [f"class {c}" if c >= 0 else f"guess {j + 1}" for j, c in enumerate(estimator.classes_)]


def grams_of(estimator: Any) -> list[NDArray[np.float64]]:
    """The Gram matrices before and after reduction, if there is an angle."""
    if not estimator.n_components_:
        return []
    basis = estimator.change_of_basis_
    return [estimator.gram_, basis @ estimator.gram_ @ basis.T]


def _positions(estimator: Any, sample: Sample) -> NDArray[np.float64]:
    """Three coordinates for each point, within the unit ball."""
    place = scaled_positions if estimator.metric == "precomputed" else principal_positions
    positions = place(sample.points)
    positions = positions - (positions.min(axis=0) / 2 + positions.max(axis=0) / 2)
    positions /= np.hypot.reduce(positions, axis=1, initial=0).max() or 1
    return np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))


def _numbers(values: NDArray, decimals: int) -> list[Any]:
    """Rounded, with None for NaN, and no negative zero."""
    return np.ma.masked_invalid(values.round(decimals) + 0.0).tolist()
