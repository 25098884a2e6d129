"""The static torus, on which the angles of one row are independent of those of any other."""
