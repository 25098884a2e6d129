"""Text tables. Toral finds where the data is and how it is written, and Arrow parses it."""
