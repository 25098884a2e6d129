"""`toral.fit` and `toral.transform`: from a source to its table of angles, and to files."""
