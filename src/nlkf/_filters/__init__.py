"""The filters: their classes, live stepping, checkpoints and Dask."""
