"""Running one function over many chunks: on local processes, or on a Dask cluster."""
