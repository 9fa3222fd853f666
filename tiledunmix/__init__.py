"""Bayesian hyperspectral unmixing on Dask tiles."""
