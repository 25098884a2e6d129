"""Angles that were known for some rows, and are decoded in all."""
