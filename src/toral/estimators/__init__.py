"""The scikit-learn estimators, which wire the stages together."""
