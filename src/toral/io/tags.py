"""The only classes that a model file can name. A tag never changes, though its class may move."""

ESTIMATORS = {
    "toroidal": "toral.estimators.automatic.ToroidalCoordinates",
    "sparse_toroidal": "toral.estimators.sparse.SparseToroidalCoordinates",
    "prepared": "toral.io.prepared.PreparedModel",
    "sliding_window": "toral.geometry.window.SlidingWindow",
    "pipeline": "sklearn.pipeline.Pipeline",
    "standard_scaler": "sklearn.preprocessing.StandardScaler",
    "pca": "sklearn.decomposition.PCA",
}

# Frozen dataclasses, stored by their fields. A field added later needs a default.
RECORDS = {
    "preparation": "toral.io.prepared.Preparation",
    "projection": "toral.io.projection.Projection",
    "sparse_state": "toral.estimators.sparse.SparseState",
    "atlas": "toral.cohomology.atlas.Atlas",
    "reference": "toral.geometry.metrics.Reference",
    "metric": "toral.geometry.metrics.Metric",
    "frame": "toral.geometry.euclidean.Frame",
}
