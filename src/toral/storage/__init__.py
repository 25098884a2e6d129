"""The model file, and the reading of its older versions."""
