"""The transformer that makes every choice itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import clone
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from toral.cohomology.filtration import check_vertex_count
from toral.cohomology.persistence import check_classes
from toral.estimators.alignment import find_alignment
from toral.estimators.base import PointAngleTransformer
from toral.estimators.parameters import (
    check_angles,
    check_count,
    check_landmark_rows,
    check_n_components,
    check_option,
    check_range,
    check_seed,
)
from toral.estimators.validation import validate_points
from toral.geometry.circle import MIN_POINTS
from toral.geometry.coreset import CoresetPlan
from toral.geometry.metrics import MetricName, check_precomputed
from toral.inference import points as methods
from toral.inference.group_offsets import offsets_to_remove
from toral.inference.points import Method, PointFunction, map_blocks
from toral.inference.topology import TWISTED, Topology
from toral.model.ensembles import Ensembles
from toral.model.frame import Framed
from toral.model.points import PointModel
from toral.recording.known import with_known
from toral.recording.recording import Recording
from toral.runtime.progress import stages
from toral.runtime.threads import threads
from toral.runtime.wording import option
from toral.search.ensembles.scores import followers
from toral.search.findings import KNOWN, Finding, all_accepted
from toral.search.options import VIEW_NAME, SearchOptions
from toral.search.point_search import PointTask, search_points
from toral.search.points import STAGES, PointsFit
from toral.search.sample import sample_size, without_repeats
from toral.summary.advice import advice_for_points, next_step
from toral.summary.aligned import describe_alignment, reframed
from toral.summary.angle_columns import warn_of_angle_columns
from toral.summary.ensembles import check_one_ensemble, describe_ensembles, named
from toral.summary.evidence import (
    evidence_table,
    labels_or_one,
    set_p_values_and_proposers,
    unrecorded,
)
from toral.summary.rotors import with_dihedrals
from toral.summary.sentences import Summary, describe_points, headline, warn_of_weak_evidence

if TYPE_CHECKING:
    import pandas as pd

_CORESET_CENTERS = 256  # of a streamed fit: as many as each block gives


@dataclass(frozen=True)
class AutomaticState:
    model: PointModel
    groups: tuple[str, ...] = ()  # the label of each of the model's offsets
    findings: tuple[Finding, ...] = ()  # the angles come first
    advice: tuple[str, ...] = ()  # after a miss or a guess
    labels: NDArray[np.intp] | None = None  # each feature's ensemble, from version 4 on
    is_twisted: bool = False  # if a long bar exists only modulo 2
    old_summary: str = ""  # of a model file before version 4, which holds facts in no other form


class ToroidalCoordinates(PointAngleTransformer):
    """Find the circles in data, and give each point one angle for each.

    If a cyclic latent variable drives the features, the rows lie near a ring; with several, near a
    torus. This looks for such rings, keeps those that a test shows to be more than chance, and fits
    the model x = f(θ) + offset of the group + noise, which gives any row its angles θ. The order of
    the rows is not used: for a recording in time, see `TemporalCoordinates`.

    Nothing needs to be set. `view`, `landmarks`, `classes` and `scale` are for those who want to
    steer persistent cohomology by hand; the manual's page on the method explains them.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        How many angles. With a number, a warning names those that the data does not support.
    view : str, default="auto"
        Where to look: "raw", "dense" (the densest 80% of the points), "pca" or "spectral" (either
        may end in a dimension, as in "pca3"), "local" (distances over the local spacing) or
        "plane" (planes in which the data is a ring).
    landmarks : int, sequence of int or "auto", default="auto"
        How many landmarks each view has, or their row numbers.
    classes : sequence of int, optional
        The rows of the view's diagram to use. Pin `view` too, to be sure which diagram is meant.
    scale : float, optional
        The scale ε in the view, which is then "raw" unless another is given.
    metric : str or callable, default="euclidean"
        A metric of `sklearn.metrics.pairwise_distances`. With "precomputed", `fit` takes an
        (n, n) matrix, or (n, m) with the points of the first m rows as columns, and `transform`
        takes distances to the same points.
    refine : bool, default=True
        Move each point's angles to those of the nearest point on a smooth torus fitted to all.
    alpha : float, default=0.05
        The largest p-value at which a circle counts as real.
    n_jobs : int, optional
        The most threads to use; all cores by default. The result does not depend on it.
    verbose : bool, default=False
        Show progress on standard error.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the sample, its split into halves, and the search for planes.

    Attributes
    ----------
    n_components_ : int
    p_values_ : ndarray of shape (n_components_,)
        For each angle, the chance of such evidence without a circle, allowing for every test made.
    evidence_ : pandas.DataFrame
        A row for every candidate that was tested, the angles first: `angle`, `found_by`, `test`,
        its p-value `p`, the `share` of the variance that it explains, `period`, `period_error`,
        `verdict`, `reason` and `ensemble`. The verdict is "accepted" or "guess" for an angle, and
        else "surplus", "minor", "duplicate" or "rejected".
    ensembles_ : ndarray of int, of shape (n_features,)
        The ensemble of each feature, from 0, or -1 if it follows no angle. Separate populations
        of features, such as two grid modules, each get a torus of their own.
    found_by_ : ndarray of str, of shape (n_components_,)
        How each angle was found: as a ring in a "plane", round a hole by "persistence", as a loop
        of even "steps", as a ring of "features", or in two "columns" that are its cosine and sine.
        It is "known" if it is
        decoded, and "none" if nothing turns.
    known_errors_ : ndarray of shape (n_known,)
        The mean error of each known angle, in radians: on held-out rows after a fit with `known`,
        and what is left after `align`.
    view_ : str
        The view that gave the angles, or several, separated by commas.
    diagram_ : ndarray of shape (n_bars, 2)
        The persistence diagram: the scales at which each hole is born and dies, the longest-lived
        first. It is that of `diagram_view_`, and owes nothing to the angles.
    diagram_view_ : str
        The view that the diagram shows: the first in which most of the circles have a bar.
    classes_, scale_ : ndarray of shape (n_components_,)
        Each class's row of `diagram_`, and its scale; -1 and NaN for an angle that has no bar.
    landmark_indices_ : ndarray of shape (n_landmarks,)
    gram_ : ndarray of shape (n_components_, n_components_)
        Inner products of the classes: mean products of their steps between neighbours, in turns.
    change_of_basis_ : ndarray of shape (n_components_, n_components_)
        The unimodular M whose rows combine the classes into the angles, lowest energy first.
        A fit with `known` has neither this nor `gram_`.

    Examples
    --------
    >>> import numpy as np
    >>> from toral import ToroidalCoordinates
    >>> t = np.random.default_rng(0).uniform(0, 2 * np.pi, (1000, 2))
    >>> ToroidalCoordinates().fit_transform(np.c_[np.cos(t), np.sin(t)]).shape
    (1000, 2)
    """

    _state: AutomaticState
    change_of_basis_: NDArray[np.int64]

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        view: str = "auto",
        landmarks: int | Sequence[int] | str = "auto",
        classes: Sequence[int] | None = None,
        scale: float | None = None,
        metric: MetricName = "euclidean",
        refine: bool = True,
        alpha: float = 0.05,
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.n_components = n_components
        self.view = view
        self.landmarks = landmarks
        self.classes = classes
        self.scale = scale
        self.metric = metric
        self.refine = refine
        self.alpha = alpha
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def fit(
        self,
        X: ArrayLike,
        y: None = None,
        *,
        groups: ArrayLike | str | None = None,
        known: ArrayLike | None = None,
    ) -> Self:
        """Find the circles in X, of shape (n_samples, n_features).

        X may be sparse, a data frame, an `AnnData` or another library's object. A memory-mapped,
        HDF5, Zarr or Dask array is read once, a block at a time. `groups` labels each row with its
        subject, tissue or batch, or names the column that does: groups differ by an offset, and
        share the angles.

        `known` is (n_samples,) or (n_samples, k) radians, with NaN where unknown. The model then
        decodes those angles, in their own zero, direction and pace. Further circles are sought, in
        what they leave, only if `n_components` is above k. `y` is ignored.
        """
        recording = with_known(self._recording(X, groups, fitting=True), known)
        if recording.known is not None:
            return self._fit_known(recording)
        self._find_circles(X, recording)
        warn_of_weak_evidence(self._state.findings, self.n_components_, self.alpha)
        return self

    def fit_transform(
        self,
        X: ArrayLike,
        y: None = None,
        *,
        groups: ArrayLike | str | None = None,
        known: ArrayLike | None = None,
    ) -> Any:
        """`fit` and then `transform`."""
        recording: Any = self._convert(X, groups, fitting=True)
        return self.fit(recording, known=known).transform(recording)

    def align(
        self, X: ArrayLike, known: ArrayLike, *, groups: ArrayLike | str | None = None
    ) -> Self:
        """Give the angles the zero and the direction of known ones, and put those first.

        They are only turned, reflected, and added up in whole multiples, so the error that is left,
        `known_errors_`, is an independent check of the fit. `known` is as for `fit`. An angle that
        matches none is refused, and the model then stays as it was.
        """
        check_is_fitted(self)
        return self._align(with_known(self._recording(X, groups, fitting=False), known))

    def transform(self, X: ArrayLike, *, groups: ArrayLike | str | None = None) -> Any:
        """The angles of any points: radians in [0, 2π), of shape (n_samples, n_components_).

        A group that was not fitted gets its offset from its own rows, which should go most of the
        way round. An angle whose circle lies in one of several clusters is 0 on the others. A Dask
        array gives a lazy Dask array.
        """
        check_is_fitted(self)
        recording = self._recording(X, groups, fitting=False)
        return self._output(self._infer(recording), recording)

    def uncertainty(self, X: ArrayLike, *, groups: ArrayLike | str | None = None) -> Any:
        """The circular standard deviation of each angle of `transform`, in radians.

        The 90% interval reaches 1.645 of these to each side; on real recordings it is often too
        narrow. The most is π: no idea.
        """
        check_is_fitted(self)
        recording = self._recording(X, groups, fitting=False)
        return self._infer(recording, uncertainty=True)[:, self.n_components_ :]

    def validate(self, X: ArrayLike, *, groups: ArrayLike | str | None = None) -> "pd.DataFrame":
        """Is each angle there in new rows? Any rows get angles, even if the ring is gone.

        Returns
        -------
        pandas.DataFrame
            For each `angle`: the `share` of the rows' variance that it explains, as in `evidence_`;
            and `p`, the chance that they follow the fitted tuning curves so well once their
            features are shuffled apart. Noise has a share too, so go by `p`. Up to 2,000 rows are
            tested, and those that were fitted would pass by construction.
        """
        check_is_fitted(self)
        return self._validate(self._recording(X, groups, fitting=False))

    def score_samples(self, X: ArrayLike, *, groups: ArrayLike | str | None = None) -> Any:
        """Minus each point's distance from the torus, in units of the fitted points' median.

        A typical point scores about -1. Far lower means that its angles say little about it.
        """
        check_is_fitted(self)
        return -self._map_model(PointModel.distances, self._recording(X, groups, fitting=False))

    @available_if(lambda self: self.metric != "precomputed")
    def inverse_transform(self, X: ArrayLike) -> NDArray[np.float64]:
        """The mean point (n_samples, n_features) at angles X (n_samples, n_components_).

        With groups, it is that of the average fitted group.
        """
        check_is_fitted(self)
        turns, model = check_angles(X, self.n_components_), self._state.model
        with threads(self.n_jobs):
            return map_blocks(
                lambda rows: model.predict(turns[rows]), len(turns), self.n_features_in_
            )

    def summary(self) -> str:
        """What was found, how sure that is, which features show it, and what to do next."""
        check_is_fitted(self)
        return str(self._summary())

    @property
    def ensembles_(self) -> NDArray[np.intp]:
        """The ensemble of each feature, or -1."""
        return labels_or_one(self._state.labels, self.n_features_in_, self.n_components_)

    @property
    def evidence_(self) -> "pd.DataFrame":
        """Every candidate that was tested, with its verdict."""
        return evidence_table(self._findings(), self.n_components_)

    def _find_circles(self, X: Any, recording: Recording) -> None:
        points, coreset = self._points_to_fit(X, recording, self.verbose)
        with threads(self.n_jobs), stages(1 + STAGES, self.verbose) as announce:
            announce("Sampling")
            n_samples = points.shape[0] if coreset is None else coreset.n_samples
            if self.metric == "precomputed":
                check_precomputed(points)
                points, n_samples = points[: points.shape[1]], points.shape[1]
            else:
                warn_of_angle_columns(points, recording.describe_feature)
            options, pinned = self._search_options(n_samples)
            options = replace(options, are_dihedrals=recording.kind == "dihedrals")
            task = PointTask(points, coreset, self.metric, pinned, options)
            model, found, rows, data, labels = search_points(task, recording, announce)
        self._set_attributes(found, rows)
        advice, findings = [], found.findings
        if options.are_dihedrals:
            findings = with_dihedrals(findings, model.model, data, recording.headings or ())
        if not all_accepted(found.findings[: self.n_components_]):
            features = points if self.metric == "euclidean" else data
            advice = advice_for_points(recording, features, found.findings, found.rows_depend)
        levels = () if recording.groups is None else recording.groups.levels
        self._state = AutomaticState(
            model,
            levels,
            named(findings, recording),
            tuple(advice),
            labels,
            found.diagram.is_twisted,
        )

    def _summary(self) -> Summary:
        state, findings, k = self._state, self._findings(), self.n_components_
        aligned = describe_alignment(state.model.model, getattr(self, "known_errors_", ()))
        if state.old_summary:
            first, *lines = state.old_summary.splitlines()
            return Summary(first, lines + aligned, [])
        lines = describe_points(findings[:k], findings[k:])
        lines += describe_ensembles(findings[:k], self.ensembles_) + [TWISTED] * state.is_twisted
        return Summary(
            headline(findings, k, self.alpha), lines + aligned, [*state.advice], next_step(k)
        )

    def _findings(self) -> Sequence[Finding]:
        return self._state.findings or unrecorded(self.found_by_, self.p_values_, self.alpha)

    def _takes_any_features(self) -> bool:
        return hasattr(self, "_state") and KNOWN in self.found_by_

    def _fit_known(self, recording: Recording) -> Self:
        from toral.search.known.decoding import decode_points, n_further
        from toral.search.known.evidence import findings_of_decoder

        if self.metric != "euclidean":
            raise ValueError(
                f"{option('metric')} is {self.metric!r}, but known angles are decoded from the "
                "features themselves. Leave it out."
            )
        options = self._search_options(len(recording))[0]
        count = n_further(options.count, recording)
        with threads(self.n_jobs), stages(1, self.verbose) as announce:
            announce("Decoding")
            decoded = decode_points(recording, options)
        model, fit, rows, labelled = decoded
        findings, k = findings_of_decoder(fit, options), len(fit.errors)
        self._set_no_diagram(k)
        turns = fit.turns
        if count:
            rest = clone(self).set_params(n_components=count)
            rest._find_circles(None, Recording.of(fit.residuals))
            model = decoded.with_further(rest._state.model)
            findings += [replace(finding, ensemble=0) for finding in rest._state.findings]
            turns = np.c_[turns, rest._infer(Recording.of(fit.residuals)) / (2 * np.pi)]
            self._add_diagram_of(rest, rows)
        self.n_components_, angles = k + count, findings[: k + count]
        findings, labels = followers(findings, labelled.rows, turns, labelled.groups)
        self.known_errors_ = fit.errors
        set_p_values_and_proposers(self, angles)
        levels = () if recording.groups is None else recording.groups.levels
        self._state = AutomaticState(model, levels, named(findings, recording), (), labels)
        warn_of_weak_evidence(findings, self.n_components_, self.alpha)
        return self

    def _align(self, recording: Recording) -> Self:
        frame, state = find_alignment(self, recording), self._state
        findings = reframed(self._findings(), frame)
        model = replace(state.model, model=Framed.of(state.model.model, frame.matrix, frame.origin))
        self._state = replace(state, model=model, findings=findings, old_summary="")
        self.change_of_basis_ = frame.matrix @ self.change_of_basis_
        self.known_errors_ = frame.errors
        set_p_values_and_proposers(self, findings[: self.n_components_])
        return self

    def _set_no_diagram(self, n_angles: int) -> None:
        self.view_, self.diagram_view_, self.diagram_ = "", "", np.zeros((0, 2))
        self.classes_, self.scale_ = np.full(n_angles, -1), np.full(n_angles, np.nan)
        self.landmark_indices_ = np.zeros(0, np.intp)

    def _add_diagram_of(self, further: Self, rows: NDArray[np.intp]) -> None:
        """Of the circles that were found, in those rows, beside the known angles."""
        self.view_, self.diagram_view_ = further.view_, further.diagram_view_
        self.diagram_, self.landmark_indices_ = further.diagram_, rows[further.landmark_indices_]
        self.classes_ = np.r_[self.classes_, further.classes_]
        self.scale_ = np.r_[self.scale_, further.scale_]

    def _set_attributes(self, found: PointsFit, rows: NDArray[np.intp]) -> None:
        angles, diagram = found.findings[: found.torus.rank], found.diagram
        self.n_components_ = len(angles)
        set_p_values_and_proposers(self, angles)
        self.view_ = ", ".join(dict.fromkeys(found.views)) or diagram.view
        self.diagram_, self.diagram_view_ = diagram.bars, diagram.view
        self.classes_, self.scale_ = diagram.classes, diagram.scales
        self.landmark_indices_ = rows[diagram.landmarks]
        self.gram_, self.change_of_basis_ = diagram.gram, diagram.basis

    def _coreset_plan(self, n_samples: int, n_features: int) -> CoresetPlan:
        options, pinned = self._search_options(n_samples)
        return CoresetPlan(
            self.metric, sample_size(n_features), _CORESET_CENTERS, pinned, options.seed
        )

    def _search_options(self, n_samples: int) -> tuple[SearchOptions, NDArray[np.intp]]:
        """The parameters, checked, and the rows that were given as landmarks."""
        count, classes, pinned = check_n_components(self.n_components), None, np.zeros(0, np.intp)
        if self.classes is not None:
            classes = check_classes(self.classes, np.iinfo(np.intp).max)
            if count not in (None, len(classes)):
                raise ValueError(
                    f"{option('n_components')} is {count}, but classes lists {len(classes)}. Leave "
                    "one out."
                )
            count = len(classes)
        if not (isinstance(self.view, str) and VIEW_NAME.fullmatch(self.view)):
            raise ValueError(
                f"{option('view')} is {self.view!r}. Use 'auto', 'raw', 'dense', 'pca', "
                "'spectral', 'local' or "
                "'plane'; 'pca' and 'spectral' may end in a dimension from 2 up, as in 'pca3'."
            )
        if self.view == "plane" and not (self.classes is None and self.scale is None):
            raise ValueError(
                "The view 'plane' has no diagram, so classes and scale cannot refer to it. "
                "Leave them out, or choose another view."
            )
        landmarks: int | NDArray[np.intp] | None = None
        if np.ndim(self.landmarks):
            pinned = without_repeats(check_landmark_rows(self.landmarks, n_samples))
            landmarks = np.arange(len(pinned))  # they come first in the sample
            check_vertex_count(len(pinned))
        elif self.landmarks != "auto":
            otherwise = ', row numbers, or "auto"'
            landmarks = check_count("landmarks", self.landmarks, MIN_POINTS, otherwise)
            check_vertex_count(min(landmarks, n_samples))
        scale = None if self.scale is None else check_range("scale", self.scale, 0, np.inf)
        check_option("refine", self.refine, (True, False))
        alpha = check_range("alpha", self.alpha, 0, 1)
        seed = check_seed(self.random_state)
        options = SearchOptions(
            count, self.view, landmarks, classes, scale, self.refine, alpha, seed,
            self._share_of_alpha,
        )  # fmt: skip
        return options, pinned

    def _infer(self, recording: Recording, uncertainty: bool = False) -> Any:
        if uncertainty:
            return self._map_model(methods.angles_and_sd, recording, 2 * self.n_components_)
        return self._map_model(methods.angles, recording, self.n_components_)

    def _validate(self, recording: Recording) -> "pd.DataFrame":
        with threads(self.n_jobs):
            return validate_points(self, recording)

    def _map_model(self, method: Method, recording: Recording, *row_shape: int) -> Any:
        model, values, absent = self._state.model, recording.values, recording.absent_features
        function = PointFunction(model, method, row_shape, absent)
        if model.offsets is None and recording.groups is None:
            return self._map_points(function, recording, *row_shape)
        points = self._checked_points(recording.read()) if values.in_memory else values
        with threads(self.n_jobs):
            offsets, codes, unknown = offsets_to_remove(
                model, self._state.groups, points, recording.groups, absent
            )
            function = replace(function, offsets=offsets, codes=codes)
            if values.in_memory:
                result = function(points)
            else:
                result = values.map_blocks(function, row_shape).collect(self.n_jobs)
        if method is methods.angles_and_sd and unknown.any():
            is_sd = np.arange(row_shape[0]) >= self.n_components_
            result = np.where(unknown[codes, None] & is_sd, np.pi, result)
        return result

    def _topology(self, recording: Recording, angles: NDArray | None = None) -> Topology:
        check_one_ensemble(self._findings()[: self.n_components_])
        return super()._topology(recording, angles)

    def _point_cloud(self, recording: Recording) -> tuple[Any, MetricName]:
        offsets, model = self._state.model.offsets, self._state.model.model
        model = model.model if isinstance(model, Framed) else model
        if offsets is None and not isinstance(model, Ensembles):
            return super()._point_cloud(recording)
        width = self.n_features_in_ if offsets is None else offsets.shape[1]
        points = np.asarray(self._map_model(methods.coordinates, recording, width))
        if isinstance(model, Ensembles):
            points = model.members[0].features.values(points)
        return points, "euclidean"
