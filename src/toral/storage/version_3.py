"""The records of format versions 1 to 3, and the present models that they become."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from toral.cohomology.atlas import Atlas
from toral.estimators.automatic import AutomaticState
from toral.estimators.lens import LensState
from toral.estimators.preprocessing import PreprocessingState
from toral.estimators.sparse import SparseState
from toral.estimators.temporal import TemporalState
from toral.geometry.euclidean import CoordinateFrame
from toral.geometry.metrics import Metric, ReferencePoints
from toral.inference.sampling import FittedTimes
from toral.model.channels import Channels
from toral.model.embedding import Components, Embedding
from toral.model.emissions.factor_gaussian import FactorGaussian, Shrinkage
from toral.model.emissions.gaussian import Gaussian
from toral.model.emissions.interface import Emissions
from toral.model.emissions.poisson import Poisson
from toral.model.emissions.scaled_gaussian import ScaledGaussian
from toral.model.emissions.student_t import StudentT
from toral.model.fourier import FourierSeries, fourier_modes
from toral.model.frame import Framed
from toral.model.grid.model import Calibration, GridModel, LabelGap
from toral.model.grid.walk import MISFIT_BOXES
from toral.model.hmm import HiddenMarkovModel
from toral.model.interface import AngleModel
from toral.model.misfit import MisfitCheck, correlation_for
from toral.model.observations import Observations
from toral.model.parts import Parts
from toral.model.periodic.model import ConstantFrequency
from toral.model.points import PointModel
from toral.model.rhythm.causal_filter import CausalFilter
from toral.model.rhythm.model import Rhythm
from toral.model.rhythm.tracker import PhaseTracker
from toral.model.rhythm.waveform import Waveform
from toral.model.series import Amplitude, SeriesModel, tuning_curves_of, walk_and_rhythms
from toral.model.space import Space
from toral.model.torus.chart import Chart, WhitenedSeries
from toral.model.torus.model import Clusters, Patch, Torus
from toral.model.transformed import Transformed
from toral.model.transitions.turning import Turning
from toral.model.transitions.wandering import Wandering
from toral.preprocessing.projection import Projection
from toral.search.findings import Finding
from toral.storage.version_2_rhythms import rhythm_of_waveform

Old = SimpleNamespace  # a record that only its owner can convert

_USUAL_POOLED_ROWS = 4  # of a walk of version 2, which does not tell
_N_DRAWN_ANGLES = 4000


# Points


def _automatic_state(torus: Old, summary: str, **others: Any) -> AutomaticState:
    return AutomaticState(torus.convert(torus), old_summary=summary, **others)


def _torus(old: Old) -> PointModel:
    patches = tuple(
        Patch(
            p.columns, p.chart, p.origin, p.signs, p.typical, p.features, p.noise, p.pace_variances
        )
        for p in old.patches
    )
    model: AngleModel = Torus(old.rank, old.clusters, patches)
    if old.frame is not None:
        model = Framed(model, old.frame.matrix, old.frame.origin)
    labels = [0] if old.clusters is None else old.clusters.labels
    unit = float(np.median([old.patches[label].spread for label in labels]))
    return PointModel(
        model, unit, old.offsets, old.embedding, has_clusters=old.clusters is not None
    )


def _decoded_torus(old: Old) -> PointModel:
    rest = None if old.rest is None else _torus(old.rest)
    model, mean_counts = _decoders(old.decoders, None if rest is None else rest.model)
    unit = (
        rest.residual_unit if rest else old.spreads * old.usual_distance * len(old.spreads) ** 0.5
    )
    return PointModel(
        model, unit, old.offsets, None, mean_counts, old.groups_differ, centre=old.decoders.mean
    )


# Known angles


def _decoders(old: Old, rest: AngleModel | None) -> tuple[AngleModel, FourierSeries | None]:
    """With the mean counts, if the features are their roots."""
    known, mean_counts = Parts.of(old.parts, old.mean), old.mean_counts
    if rest is None:
        return known, mean_counts
    if mean_counts is not None:  # They were those of the known angles alone.
        turns = np.random.default_rng(0).random((_N_DRAWN_ANGLES, known.rank + rest.rank))
        roots = np.sqrt(mean_counts(turns[:, : known.rank]).clip(0)) + rest.predict(
            turns[:, known.rank :]
        )
        mean_counts = tuning_curves_of(Observations.of(roots.clip(0) ** 2), turns)
    return Parts((known, rest)), mean_counts


def _known_decoder(encoding: Old, inference: Old, calibration: Old, direction: int) -> AngleModel:
    emissions, scales = encoding.noise(encoding.series), calibration.scales
    hmm = HiddenMarkovModel(emissions, inference.dynamics, inference.weight, inference.log_prior)
    # As much noise as the held-out errors imply.
    dispersion = max(2 * float(np.mean(scales**2)) / inference.weight, 1)
    misfit = MisfitCheck(
        max(MISFIT_BOXES * calibration.pooled_rows, 1),
        dispersion,
        correlation_for(inference.weight),
    )
    floors = (scales * calibration.floors) ** 2
    model = GridModel(hmm, Calibration(misfit, scales, floors, calibration.gaps))
    return model if direction > 0 else Framed(model, -np.eye(1, dtype=np.int64), np.zeros(1))


# Series


def _temporal_state(model: Old, findings: tuple[Finding, ...], **others: Any) -> TemporalState:
    model.findings = findings
    series, frame = model.convert(model), getattr(model, "frame", None)
    if frame is not None:
        series = series.reframed(frame.matrix, frame.origin, frame.sources)
    return TemporalState(series, findings, **others)


def _course(old: Old) -> SeriesModel:
    walk = old.walk and replace(old.walk, knot_rows=old.knot_rows)
    are_counts = bool(walk and walk.hmm.emissions.takes_counts)
    channels = replace(old.channels, are_counts=are_counts, knot_rows=old.knot_rows)
    rhythms = [rhythm for rhythm, _ in old.rhythms]
    series = walk_and_rhythms(channels, walk, rhythms, old.columns, old.origin)
    return replace(
        series.with_tuning_curves(old.typical),
        masks_artefacts=old.masks_artefacts,
        converged=all(converged for _, converged in old.rhythms),
    )


def _decoded_series(old: Old) -> SeriesModel:
    rest, decoders = None if old.rest is None else _course(old.rest), old.decoders
    model, mean_counts = _decoders(decoders, None if rest is None else rest.model)
    emissions = getattr(decoders.parts[0], "model", decoders.parts[0]).hmm.emissions
    takes_roots = mean_counts is not None
    are_counts = takes_roots or emissions.takes_counts
    features = Channels(
        decoders.mean, np.ones(len(decoders.mean)), are_counts, takes_roots, old.knot_rows
    )
    further = rest.amplitudes if rest else ()
    return SeriesModel(
        Transformed(features, model, mean_counts),
        replace(old.channels, are_counts=are_counts, knot_rows=old.knot_rows),
        (None,) * (model.rank - len(further)) + further,
        old.masks_artefacts,
        converged=rest is None or rest.converged,
    )


def _ephemeris(old: Old) -> SeriesModel:
    """The noise was not kept. That of the main features follows from the explained share."""
    k, main = len(old.frequencies), old.main_features
    share = np.clip(np.nansum([finding.share for finding in old.findings[:k]]), 1e-3, 1 - 1e-3)
    signal = np.sqrt(np.square(old.typical.coefficients[1:]).sum(axis=0) / 2)
    spread = np.where(
        np.isin(np.arange(len(signal)), main) & (signal > 0), signal / share**0.5, np.inf
    )
    model = ConstantFrequency(
        old.epoch, old.frequencies, old.phases, old.covariances, old.confidences, old.typical,
        noise=spread * np.sqrt(2 * (1 - share)),
    )  # fmt: skip
    amplitudes = tuple(
        Amplitude(float(old.half_ranges[j, main[j]]), int(main[j])) for j in range(k)
    )
    return SeriesModel(
        model, Channels(old.typical.coefficients[0], spread), amplitudes, follows_time=True
    )


def _walk(
    series: FourierSeries, noise: Callable[[FourierSeries], Emissions], dynamics: Any,
    weight: float = 1.0, pooled_rows: int = 0, pace_variances: Any = 0.0, log_prior: Any = None,
) -> GridModel:  # fmt: skip
    misfit = MisfitCheck(
        MISFIT_BOXES * (pooled_rows or _USUAL_POOLED_ROWS), 1 / weight, correlation_for(weight)
    )
    hmm = HiddenMarkovModel(noise(series), dynamics, weight, log_prior)
    return GridModel(hmm, Calibration(misfit, floors=pace_variances))


def _rhythm(
    hmm: Old, waveform: Waveform, beat: float | None, is_clock: bool
) -> tuple[Rhythm, bool]:
    """With whether its EM converged. The means at the nodes become their Fourier series."""
    noise, harmonics = hmm.emissions, np.fft.rfft(hmm.emissions.means, axis=0, norm="forward")
    harmonics[1:-1] *= 2
    terms = np.stack([harmonics.real, -harmonics.imag], axis=1).reshape(-1, harmonics.shape[1])
    series = FourierSeries(fourier_modes(1, len(harmonics) - 1), np.delete(terms, 1, axis=0))
    emissions = StudentT(series, noise.whitening, noise.variances, hmm.dynamics.resolution)
    tracker = PhaseTracker(
        hmm.stride, hmm.causal_filter, emissions, hmm.dynamics, noise.weight, hmm.node_phases
    )
    return Rhythm(tracker, waveform, beat, is_clock), hmm.converged


def _noise(kind: Callable[..., Emissions], **defaults: Any) -> Callable[..., Any]:
    """It lacks the series, which its owner has."""
    return lambda **fields: partial(kind, **defaults, **fields)


# For each tag, what takes its fields. Those that an older version lacks have defaults.
RECORDS: dict[str, Callable[..., Any]] = {
    "preparation": PreprocessingState,
    "projection": Projection,
    "sparse_state": SparseState,
    "lens_state": LensState,
    "atlas": Atlas,
    "reference": ReferencePoints,
    "metric": Metric,
    "frame": CoordinateFrame,
    "finding": Finding,
    "decoder": FourierSeries,
    "angle_frame": Old,
    # Points
    "automatic_state": _automatic_state,
    "torus": partial(Old, convert=_torus, offsets=None, frame=None),
    "patch": partial(Old, noise=None, pace_variances=0.0),
    "clusters": Clusters,
    "embedding": Embedding,
    "components": Components,
    "chart": Chart,
    "space": Space,
    "refinement": lambda whitening, decoder: WhitenedSeries(whitening, decoder),
    # Series
    "temporal_state": _temporal_state,
    "fitted_times": FittedTimes,
    "course": partial(Old, convert=_course, knot_rows=None, masks_artefacts=False),
    "ephemeris": partial(Old, convert=_ephemeris),
    "channels": Channels,
    "walk": _walk,
    "gaussian": _noise(Gaussian),
    "scaled_gaussian": _noise(ScaledGaussian),
    "poisson": _noise(Poisson),
    "chain": Wandering,
    "laps": lambda turning: turning,
    "turning": lambda speed_chances, **same: Turning(speed_probabilities=speed_chances, **same),
    "rhythm_model": _rhythm,
    "rhythm_hmm": Old,
    "causal_filter": CausalFilter,
    "student_t": Old,
    "rhythm": Waveform,
    # In version 2, any recording was tried as one of constant frequency.
    "version_2_rhythm_model": lambda hmm, waveform, **_: _rhythm(hmm, waveform, None, True),
    "version_2_rhythm": lambda waveform: (rhythm_of_waveform(waveform), True),
    # Known angles
    "decoded_torus": partial(Old, convert=_decoded_torus),
    "decoded_series": partial(Old, convert=_decoded_series),
    "decoders": Old,
    "known_decoder": _known_decoder,
    "encoding": Old,
    "factor_noise": _noise(FactorGaussian, shrinkage=Shrinkage()),
    "inference": Old,
    "calibration": Old,
    "label_gap": LabelGap,
}
