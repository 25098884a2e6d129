"""The fit of a grid model to angles that are known in some rows, by cross-validation."""
