"""The executor that spreads tasks over a Dask cluster. Only `address` can be imported without Dask."""
