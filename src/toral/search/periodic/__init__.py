"""The search for constant periods, which needs no even sampling, nor a row in every turn."""
