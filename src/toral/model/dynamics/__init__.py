"""How angles move from row to row. Each kind has a `filter` and a `smooth` of likelihoods."""
