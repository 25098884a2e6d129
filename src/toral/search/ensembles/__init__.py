"""Sets of features that have circles of their own."""
