"""From the columns that tell the time to the grid on which a series is sampled."""
