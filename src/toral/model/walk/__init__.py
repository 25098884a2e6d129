"""Angles that the rows show by themselves, followed from row to row."""
