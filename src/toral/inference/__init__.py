"""A fitted model applied to a recording: in blocks, by groups, on its clock, and live."""
