"""The numbers behind the report's views, as values that JSON can hold."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from toral.estimators.base import follows_time, is_temporal
from toral.geometry.euclidean import dense
from toral.model.interface import MAX_PRESENT_SD
from toral.recording.recording import Recording
from toral.recording.time.clock import SECONDS
from toral.report import colors
from toral.report.bars import bars_of
from toral.report.curves import INTERVAL, by_sector, strongest_features, whole_turns
from toral.report.gram import cosines
from toral.report.images import shrunk, sprite_sheet
from toral.report.labels import texts
from toral.report.periodic import folded, periodogram
from toral.report.placement import Placement
from toral.report.rings import rings_of, searched_rows
from toral.report.sample import MOST_TRACES, Sample, has_space
from toral.report.space import principal_positions, scaled_positions, without_offsets
from toral.search.candidate import ALIAS

_MOST_BARS, _MOST_TURNS = 1000, 3000
_BANDS, _MOST_RINGS, _DIRECTIONS = 4, 4, 36
_MOST_FEATURES, _MOST_CURVES = 100, 6
_MOST_CHANNELS, _LONGEST_RASTER = 40, 4000


def view_data(
    estimator: Any, sample: Sample, placed: Placement, unit: str | None
) -> dict[str, Any]:
    # A series' loops run through another space than is drawn, and would be a scribble.
    loops = [] if placed.topology is None or is_temporal(estimator) else placed.topology.loops
    if hasattr(estimator, "p_values_"):  # Noise has loops too, and they would look like evidence.
        real = estimator.p_values_ <= estimator.alpha
        loops = [loop if real[j] else loop[:0] for j, loop in enumerate(loops)]
    shown = np.union1d(sample.shown, np.concatenate([sample.shown[:0], *loops]))
    rows, count = sample.rows[shown], placed.angles.shape[1]
    source_rows = sample.source_rows[shown]
    positions = _positions(estimator, sample, shown) if has_space(estimator, sample) else None
    # Sparse rows are too few for a mean in each sector, and are shown folded instead.
    has_curves = not (placed.guessed or sample.features is None or follows_time(estimator))
    tunings = _tunings(estimator, sample, placed) if has_curves else []
    has_diagram = not is_temporal(estimator) and getattr(estimator, "diagram_view_", None) != ""
    # A best guess gets no ring, since that would only make noise look round.
    ringed = range(0 if placed.guessed else min(count, _MOST_RINGS))
    data = {
        "rows": rows.tolist(),
        "stretch": sample.stretch,
        "names": ["best guess"] if placed.guessed else [f"angle {j + 1}" for j in range(count)],
        "guessed": placed.guessed,
        "angles": _numbers(np.degrees(placed.angles[shown].T), 1),
        "margins": [],
        "directions": _directions(sample, placed),
        "positions": None if positions is None else _numbers(positions.T, 4),
        "rings": [
            {"angle": ring.angle, "places": _numbers(ring.places.T, 3), "space": ring.space}
            for ring in rings_of(estimator, sample, placed.angles, shown, ringed)
        ],
        "loops": [np.searchsorted(shown, loop).tolist() for loop in loops],
        "labels": [(name, texts(column, source_rows)) for name, column in sample.labels.items()],
        "sprites": None,
        "tunings": tunings,
        "series": _series(estimator, sample, placed, shown, tunings, unit),
        "diagram": _diagram(estimator) if has_diagram else None,
        "classNames": class_names(estimator),
        "correlations": [_numbers(cosines(gram), 2) for gram in grams_of(estimator)],
        "colors": {
            "wheel": colors.cyclic_stops(),
            "bands": colors.cyclic_stops(_BANDS),
            "diverging": colors.DIVERGING,
            "categories": colors.CATEGORIES,
            "loops": colors.LOOPS,
            "chosen": colors.CHOSEN,
            "other": colors.OTHER,
            "ink": colors.INK,
        },
    }
    if placed.deviations is not None:
        margins = np.degrees(INTERVAL * placed.deviations[shown].T)
        data["margins"] = _numbers(np.minimum(margins, 180), 1)
    if sample.frames is not None:
        thumbnails = [shrunk(np.asarray(sample.frames[row])) for row in source_rows.tolist()]
        data["sprites"] = sprite_sheet(np.array(thumbnails))
    return data


def _directions(sample: Sample, placed: Placement) -> dict[str, Any]:
    """How many rows lie in each sector of the first angle; and how many a dot stands for.

    That is 1 within the stretch of consecutive rows. Of sampled points, the counts are estimates.
    """
    (first, last), is_series = sample.stretch, sample.recording.clock is not None
    n_rows, run = len(sample.rows) if is_series else sample.n_rows, last - first + 1
    weight = max((n_rows - run) / max(len(sample.shown) + sample.n_incomplete - run, 1), 1)
    is_one = is_series | ((first <= sample.rows) & (sample.rows <= last))
    degrees = np.degrees(placed.angles[:, :1]).ravel()
    weights = np.where(is_one, 1, weight)[: len(degrees)]
    counts = np.histogram(degrees, _DIRECTIONS, (0, 360), weights=weights)[0]
    return {"counts": np.rint(counts).tolist(), "weight": weight, "exact": bool(is_one.all())}


def class_names(estimator: Any) -> list[str]:
    """What to call each row of the Gram matrix before reduction."""
    return [f"class {c}" if c >= 0 else f"no bar {j + 1}" for j, c in enumerate(estimator.classes_)]


def persistent_angles(estimator: Any) -> list[int]:
    """Those that came from persistence classes, as all do in the paper's pipeline."""
    found_by = getattr(estimator, "found_by_", ["persistence"] * estimator.n_components_)
    return [j for j, way in enumerate(found_by) if way in ("persistence", "steps")]


def grams_of(estimator: Any) -> list[NDArray[np.float64]]:
    """The Gram matrices before and after reduction, if all the angles came from persistence."""
    count = estimator.n_components_
    if not (count and hasattr(estimator, "gram_") and len(persistent_angles(estimator)) == count):
        return []
    basis = estimator.change_of_basis_
    return [estimator.gram_, basis @ estimator.gram_ @ basis.T]


def _diagram(estimator: Any) -> dict[str, Any]:
    chosen = persistent_angles(estimator)
    classes = {int(estimator.classes_[j]) for j in chosen if estimator.classes_[j] >= 0}
    scales = np.broadcast_to(estimator.scale_ if chosen else 0, estimator.n_components_)[chosen]
    bars = bars_of(estimator, sorted(classes), scales)
    shown = bars.longest(_MOST_BARS)
    return {
        "numbers": shown.tolist(),
        "births": bars.clipped[shown, 0].tolist(),
        "deaths": bars.clipped[shown, 1].tolist(),
        "endless": np.isinf(bars.diagram[shown, 1]).tolist(),
        "classes": bars.classes,
        "scales": bars.scales.tolist(),
        "top": bars.top,
    }


def _positions(estimator: Any, sample: Sample, shown: NDArray[np.intp]) -> NDArray[np.float64]:
    """Three coordinates for each point, within the unit ball."""
    points = dense(sample.points)
    if estimator.metric == "precomputed":
        # A pair that is left out, or infinitely far, is drawn as far as the farthest.
        near = np.isfinite(points) & ((points > 0) | (not sparse.issparse(sample.points)))
        positions = scaled_positions(np.where(near, points, points.max(where=near, initial=0)))
    elif not is_temporal(estimator):
        positions = principal_positions(without_offsets(points, sample.groups))
    else:
        positions = principal_positions(searched_rows(estimator, sample, shown)[0])
    positions = positions - (positions.min(axis=0) / 2 + positions.max(axis=0) / 2)
    positions /= np.hypot.reduce(positions, axis=1, initial=0).max() or 1
    return np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))


def _periods(estimator: Any) -> NDArray[np.float64]:
    """NaN for an angle that does not turn."""
    return np.asarray(getattr(estimator, "periods_", [np.nan] * estimator.n_components_), float)


def _names(sample: Sample, columns: Any) -> list[str]:
    return [f"column_{j + 1}" if sample.names is None else sample.names[j] for j in columns]


def _units(sample: Sample, columns: Any) -> list[str]:
    return [sample.units.get(name, "") for name in _names(sample, columns)]


def _with_units(sample: Sample, columns: Any) -> list[str]:
    pairs = zip(_names(sample, columns), _units(sample, columns), strict=True)
    return [f"{name} ({unit})" if unit else name for name, unit in pairs]


def _tunings(estimator: Any, sample: Sample, placed: Placement) -> list[dict[str, Any]]:
    """For each angle, the features that follow it best, strongest first."""
    assert sample.features is not None
    features, found = without_offsets(sample.features, sample.groups), []
    if in_hertz := sample.bins_per_second is not None:
        features = features * sample.bins_per_second
    for angle, period in zip(placed.angles.T, _periods(estimator), strict=True):
        turns = bool(np.isfinite(period))
        # A waveform can be as fine as the rows of one turn, and needs to be for a sharp beat.
        finest = min(round(period * estimator.rate_), 180) if turns else 24
        columns, explained = strongest_features(features, angle, _MOST_FEATURES)
        sectors = by_sector(features[:, columns], angle, max(min(len(angle) // 4, finest), 4))
        found.append({
            "columns": columns.tolist(),
            "names": _names(sample, columns),
            "units": ["Hz"] * len(columns) if in_hertz else _units(sample, columns),
            "explained": _numbers(explained, 3),
            "byPeak": sectors.by_peak.tolist(),
            "scores": _numbers(sectors.scores, 2),
            "sizes": np.nan_to_num(np.fmax.reduce(sectors.spreads[:_MOST_CURVES], axis=1)).tolist(),
            "means": [_figures(curve) for curve in sectors.means[:_MOST_CURVES]],
            "spreads": [_figures(curve) for curve in sectors.spreads[: _MOST_CURVES * turns]],
        })  # fmt: skip
    return found


def _series(
    estimator: Any,
    sample: Sample,
    placed: Placement,
    shown: NDArray[np.intp],
    tunings: list[dict[str, Any]],
    unit: str | None,
) -> dict[str, Any] | None:
    if not is_temporal(estimator):
        return None
    assert sample.recording.clock is not None
    rate, turning = float(estimator.rate_), []
    starts = sample.recording.clock.segment_starts
    unit = unit or ("rows" if rate == 1 and estimator._state.uneven is None else "")
    if unit == "s":  # Nobody counts a year in seconds.
        pace = (
            rate
            if sample.timed is None
            else len(sample.timed) / (np.ptp(_elapsed(estimator, sample.timed)) or 1)
        )
        unit = "d" if pace <= 4 / SECONDS["d"] else "h" if pace <= 1 / SECONDS["min"] else "s"
        rate *= SECONDS[unit]
    periods, scale = _periods(estimator), estimator.rate_ / rate
    if sample.timed is not None:
        patchy = _periodic(estimator, sample, placed, shown, scale)
    else:
        patchy = {"folds": [], "periodogram": None}
    axis = sample.time_axis and sample.time_axis._asdict()
    if follows_time(estimator):
        return {
            "rate": rate,
            "axis": axis,
            "unit": unit,
            "turning": [],
            **patchy,
            **_sparse(estimator, sample, shown, scale),
        }
    for j in np.flatnonzero(np.isfinite(periods)).tolist():
        seen = placed.deviations is None or placed.deviations[:, j] <= MAX_PRESENT_SD
        middles, lengths = whole_turns(placed.angles[:, j], starts, seen)
        some = slice(None, None, len(middles) // _MOST_TURNS + 1)
        turning.append({
            "angle": j,
            "period": float(periods[j] * scale),
            "steps": _numbers(middles[some], 2),
            "lengths": _figures(lengths[some] / rate),
        })  # fmt: skip
    signal = (
        {"traces": [], "raster": None}
        if sample.features is None
        else _signal(sample, shown, tunings)
    )
    return {
        "rate": rate,
        "axis": axis,
        "unit": unit,
        "turning": turning,
        **patchy,
        **signal,
    }


def _elapsed(estimator: Any, recording: Recording) -> NDArray[np.float64]:
    return recording.elapsed(estimator.rate_, estimator.time_unit_)


def _fullest(values: NDArray, count: int) -> list[int]:
    """The channels that have the most values, in their own order."""
    return sorted(np.argsort(np.isnan(values).sum(axis=0), kind="stable")[:count].tolist())


def _best_tuned(values: NDArray, angle: NDArray, count: int) -> list[int]:
    """The channels that follow the angle best, in their own order.

    A share of the variance is weighted by its number of values, since a few fit any curve.
    """
    columns, explained = strongest_features(values, angle, values.shape[1])
    weights = explained * np.isfinite(values[:, columns]).sum(axis=0)
    return sorted(columns[np.argsort(-weights, kind="stable")[:count]].tolist())


def _sparse(
    estimator: Any, sample: Sample, shown: NDArray[np.intp], scale: float
) -> dict[str, Any]:
    """The rows as dots at their own times. `scale` turns the model's unit into the page's."""
    times, values = _elapsed(estimator, sample.recording), dense(sample.points)
    columns = _fullest(values, MOST_TRACES)
    traces = [_figures(values[shown, c]) for c in columns]
    own = sample.time_axis and times[shown] * sample.time_axis.scale
    return {
        "times": _numbers((times[shown] - times.min()) * scale if own is None else own, 9),
        "traces": list(zip(_with_units(sample, columns), traces, strict=True)),
        "raster": None,
    }


def _periodic(
    estimator: Any, sample: Sample, placed: Placement, shown: NDArray[np.intp], scale: float
) -> dict[str, Any]:
    assert sample.timed is not None
    values, folds = without_offsets(dense(sample.points), sample.groups)[shown], []
    for j in np.flatnonzero(np.isfinite(_periods(estimator))).tolist():
        fold = folded(estimator, values, placed.angles[shown], j)
        columns = _best_tuned(fold.values, placed.angles[shown, j], _MOST_CURVES)
        folds.append({
            "angle": j,
            "names": _with_units(sample, columns),
            "values": [_figures(fold.values[:, c]) for c in columns],
            "curves": [_figures(fold.curve[:, c]) for c in columns],
        })  # fmt: skip
    views = {"folds": folds, "timeNames": list(sample.timed.time_columns), "periodogram": None}
    if (found := periodogram(estimator, sample.timed)) is None:
        return views
    evidence = estimator.evidence_.dropna(subset="period")
    marks = evidence[(evidence.angle != "") | (evidence.verdict == ALIAS)]
    return views | {
        "periodogram": {
            "periods": [float(f"{period:.7g}") for period in found[0] * scale],
            "power": _numbers(found[1], 4),
            "marks": [
                (row.period * scale, row.angle.replace("_", " ") or ALIAS)
                for row in marks.itertuples()
            ],
        },
    }


def _signal(
    sample: Sample, shown: NDArray[np.intp], tunings: list[dict[str, Any]]
) -> dict[str, Any]:
    """A few channels as traces; of many, those that follow the first angle as a raster."""
    assert sample.features is not None
    features, width = sample.features, sample.features.shape[1]
    if width <= MOST_TRACES:
        traces = [_figures(channel) for channel in features[shown].T]
        return {
            "traces": list(zip(_with_units(sample, range(width)), traces, strict=True)),
            "raster": None,
        }
    columns = list(range(min(width, _MOST_CHANNELS)))
    if tunings:
        columns = [tunings[0]["columns"][i] for i in tunings[0]["byPeak"] if i < _MOST_CHANNELS]
    first, last = sample.stretch
    values = np.ma.masked_invalid(
        features[first : last + 1][:_LONGEST_RASTER, columns].astype(float)
    )
    values -= values.min(axis=0)
    # Ten shades, of which a channel's rare extremes take only the last.
    shades = np.ma.minimum(9 * values / (values.mean(axis=0) + 2.5 * values.std(axis=0)), 9)
    return {"traces": [], "raster": shades.filled(0).round().astype(int).T.tolist()}


def _figures(values: NDArray) -> list[Any]:
    """Rounded finely enough for their range, whatever the unit."""
    finite = values[np.isfinite(values)].astype(float)
    size = (np.ptp(finite) or abs(finite[0])) if len(finite) else 0
    return _numbers(values.astype(float), 4 - int(np.floor(np.log10(size or 1))))


def _numbers(values: NDArray, decimals: int) -> list[Any]:
    """Rounded, with None for NaN, and no negative zero."""
    return np.ma.masked_invalid(values.round(decimals) + 0.0).tolist()
