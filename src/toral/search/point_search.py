"""Search the rows of a recording as points: sample them, give them coordinates, and fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from toral.geometry.coreset import Coreset
from toral.geometry.euclidean import dense
from toral.geometry.metrics import MetricName, fit_metric
from toral.inference.group_offsets import offsets_of_all_groups
from toral.model.embedding import Components, Embedding, components_of, embedding_of
from toral.model.observations import Observations
from toral.model.points import PointModel
from toral.model.torus.model import Torus
from toral.model.tuning_curves import conditional_mean
from toral.recording.recording import Recording
from toral.runtime.threads import blocks, parallel_map
from toral.search.ensembles.points import fit_point_ensembles
from toral.search.ensembles.scores import followers, scored_rows
from toral.search.options import SearchOptions
from toral.search.points import PointsFit, fit_points
from toral.search.sample import Draw, draw_from, draw_rows

_EMBEDDED_ROWS_AT_ONCE = 256


class PointTask(NamedTuple):
    points: Any  # in memory: all the rows, or those of the coreset
    coreset: Coreset | None
    metric: MetricName
    pinned: NDArray[np.intp]  # rows that the user chose as landmarks
    options: SearchOptions


class PointSearch(NamedTuple):
    model: PointModel
    fit: PointsFit
    rows: NDArray[np.intp]  # of the recording, that were read
    coordinates: NDArray  # of those
    labels: NDArray[np.intp]  # each feature's ensemble


def search_points(
    task: PointTask, recording: Recording, announce: Callable[[str], None]
) -> PointSearch:
    points, coreset, groups = task.points, task.coreset, recording.groups
    embedding, data, draw, read = _embedded_sample(task)
    rows = read if coreset is None else coreset.rows[read]
    codes = None if groups is None else groups.codes[rows]
    if embedding is None:
        found, labels = fit_point_ensembles(data, draw, codes, task.options, announce)
    else:
        found = fit_points(data, draw, codes, False, task.options, announce)
    model = replace(found.model, embedding=embedding)
    if groups is not None and codes is not None and found.offsets is not None:
        data, all_rows = (
            data - found.offsets[codes],
            points if coreset is None else recording.values,
        )
        model = replace(model, offsets=offsets_of_all_groups(model, all_rows, groups, codes))
    if embedding is not None:
        torus = found.torus
        assert isinstance(torus, Torus)
        some = scored_rows(len(read), points.shape[1])
        turns = torus.posterior(Observations.of(data[some])).mean
        values, groups_of_some = dense(points[read[some]]), None if codes is None else codes[some]
        values = np.where(np.isinf(values), np.nan, values)  # distances that are only "far"
        findings, labels = followers(found.findings, values, turns, groups_of_some)
        if task.metric != "precomputed":
            found = replace(found, findings=findings)
            model = replace(model, model=_with_tuning_curves(torus, data, points, read))
    return PointSearch(model, found, rows, data, labels)


def _embedded_sample(
    task: PointTask,
) -> tuple[Embedding | Components | None, NDArray, Draw, NDArray[np.intp]]:
    """The embedding, if one is needed; the embedded rows; their draw; and their numbers."""
    points, coreset, metric = task[:3]
    euclidean = fit_metric(metric, np.eye(2)).frame is not None
    if coreset is None or coreset.is_whole:
        draw = draw_rows(points, euclidean and not issparse(points), task.pinned, task.options.seed)
        uniform_points = points
    else:
        draw, uniform_points = draw_from(coreset, euclidean), points[coreset.uniform]
    embedding: Any = None
    if issparse(points) and euclidean:
        embedding = components_of(points[draw.uniform])
    elif not euclidean:
        embedding = embedding_of(fit_metric(metric, uniform_points), points, draw.uniform)
    read = np.union1d(draw.uniform, draw.scanned)
    if embedding is None:
        data = points if len(read) == len(points) else points[read]
    else:
        pieces = blocks(len(read), _EMBEDDED_ROWS_AT_ONCE)
        data = np.vstack(parallel_map(lambda some: embedding(points[read[some]]), pieces))
    uniform, scanned = (np.searchsorted(read, rows) for rows in (draw.uniform, draw.scanned))
    return embedding, data, Draw(uniform, scanned, draw.pinned), read


def _with_tuning_curves(torus: Torus, data: NDArray, points: Any, read: NDArray[np.intp]) -> Torus:
    """Where f leads to an embedding, a second Fourier series leads to the data's own features."""
    posterior, patches = torus.posterior(Observations.of(data)), []
    labels = np.zeros(len(data)) if posterior.states is None else posterior.states
    for label, patch in enumerate(torus.patches):
        turns = posterior.mean[labels == label][:, patch.columns]
        features = conditional_mean(points, read[labels == label], turns, patch.series.modes)
        patches.append(replace(patch, features=features))
    return replace(torus, patches=tuple(patches))
