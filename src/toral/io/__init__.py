"""Reading users' files, writing results, and the model file."""
