"""Kinds of noise about the series f. A module here adds one by declaring an `Emissions`."""
