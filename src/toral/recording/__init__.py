"""`Recording`, the one form of input that the estimators work on, and what makes one."""
