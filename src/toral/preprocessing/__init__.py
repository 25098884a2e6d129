"""The arithmetic of the steps that may come before an estimator."""
