"""The tests of a circle, one in each file. `table` lists them, and shares alpha among them."""
