"""A hidden Markov model on a grid of angles, for angles that the rows show by themselves."""
