"""Tensors whose ones stay on Dask's workers."""
