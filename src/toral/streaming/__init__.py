"""Arrays that are read a block of rows at a time, by threads or by a Dask cluster."""
