"""The only classes that a model file can name. A tag never changes, though its class may move."""

ESTIMATORS = {
    "toroidal": "toral.estimators.automatic.ToroidalCoordinates",
    "sparse_toroidal": "toral.estimators.sparse.SparseToroidalCoordinates",
    "temporal": "toral.estimators.temporal.TemporalCoordinates",
    "lens": "toral.estimators.lens.LensCoordinates",
    "superposition": "toral.estimators.superposition.Superposition",
    "prepared": "toral.estimators.prepared.PreparedModel",
    "sliding_window": "toral.geometry.window.SlidingWindow",
    "pipeline": "sklearn.pipeline.Pipeline",
    "standard_scaler": "sklearn.preprocessing.StandardScaler",
    "pca": "sklearn.decomposition.PCA",
}

# Frozen dataclasses, stored by their fields. A field added later needs a default.
RECORDS = {
    "preparation": "toral.estimators.prepared.Preparation",
    "projection": "toral.estimators.projection.Projection",
    "sparse_state": "toral.estimators.sparse.SparseState",
    "lens_state": "toral.estimators.lens.LensState",
    "automatic_state": "toral.estimators.automatic.AutomaticState",
    "torus": "toral.model.torus.Torus",
    "patch": "toral.model.torus.Patch",
    "clusters": "toral.model.torus.Clusters",
    "embedding": "toral.model.embedding.Embedding",
    "components": "toral.model.embedding.Components",
    "chart": "toral.model.chart.Chart",
    "space": "toral.model.space.Space",
    "refinement": "toral.model.chart.Refinement",
    "decoder": "toral.model.series.Series",
    "atlas": "toral.cohomology.atlas.Atlas",
    "reference": "toral.geometry.metrics.Reference",
    "metric": "toral.geometry.metrics.Metric",
    "frame": "toral.geometry.euclidean.Frame",
}
