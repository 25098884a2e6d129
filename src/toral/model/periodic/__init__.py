"""Rhythms of constant period at any times, whose angles follow from the time alone."""
