"""The only classes that a model file can name. A tag never changes, though its class may move."""

ESTIMATORS = {
    "toroidal": "toral.estimators.automatic.ToroidalCoordinates",
    "sparse_toroidal": "toral.estimators.sparse.SparseToroidalCoordinates",
    "temporal": "toral.estimators.temporal.TemporalCoordinates",
    "lens": "toral.estimators.lens.LensCoordinates",
    "superposition": "toral.estimators.superposition.Superposition",
    "dihedrals": "toral.estimators.dihedrals.Dihedrals",
    "prepared": "toral.estimators.pipeline.PreprocessingPipeline",
    "sliding_window": "toral.estimators.sliding_window.SlidingWindow",
    "pipeline": "sklearn.pipeline.Pipeline",
    "standard_scaler": "sklearn.preprocessing.StandardScaler",
    "pca": "sklearn.decomposition.PCA",
}

# Frozen dataclasses that may stand in the same place, so that the file must say which it is. The
# kinds of noise name themselves.
RECORDS = {
    "torus": "toral.model.torus.model.Torus",
    "grid": "toral.model.grid.model.GridModel",
    "rhythm": "toral.model.rhythm.model.Rhythm",
    "calendar_rhythm": "toral.model.rhythm.calendar.CalendarRhythm",
    "constant_frequency": "toral.model.periodic.model.ConstantFrequency",
    "parts": "toral.model.parts.Parts",
    "ensembles": "toral.model.ensembles.Ensembles",
    "frame": "toral.model.frame.Framed",
    "transformed": "toral.model.transformed.Transformed",
    "wandering": "toral.model.transitions.wandering.Wandering",
    "turning": "toral.model.transitions.turning.Turning",
    "embedding": "toral.model.embedding.Embedding",
    "components": "toral.model.embedding.Components",
}
