"""The matplotlib figures that `toral.plot` offers."""
