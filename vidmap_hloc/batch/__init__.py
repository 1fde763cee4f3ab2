"""Many videos, on local processes or a Dask cluster."""
