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
    "automatic_state": "toral.estimators.automatic.AutomaticState",
    "torus": "toral.selection.torus.Torus",
    "patch": "toral.selection.torus.Patch",
    "clusters": "toral.selection.clusters.Clusters",
    "embedding": "toral.selection.embedding.Embedding",
    "chart": "toral.selection.chart.Chart",
    "space": "toral.selection.space.Space",
    "refinement": "toral.selection.refinement.Refinement",
    "decoder": "toral.selection.decoder.Decoder",
    "atlas": "toral.cohomology.atlas.Atlas",
    "reference": "toral.geometry.metrics.Reference",
    "metric": "toral.geometry.metrics.Metric",
    "frame": "toral.geometry.euclidean.Frame",
}
