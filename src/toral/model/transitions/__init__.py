"""How angles move from row to row, on a grid. Each kind is a `Transitions`."""
