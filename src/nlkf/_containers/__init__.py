"""The only folder that knows the containers of pandas, xarray, polars, Arrow and Dask, and masked arrays.

It turns them into NumPy arrays, `Labelled` arrays and `Stamps`. A Dask array of numbers may stay lazy.
"""
