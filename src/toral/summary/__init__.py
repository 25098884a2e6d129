"""What a fit found, in words and as a table."""
