"""The one model, x = f(θ) + offset + noise: its parts, its fit, and the placing of points."""
