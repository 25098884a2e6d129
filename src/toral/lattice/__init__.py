"""Exact integer linear algebra: reduction, saturation and rational reconstruction."""
