"""Proposers offer angles or periods. They judge nothing: that is left to `evidence`."""
