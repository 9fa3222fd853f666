"""Running the stages on Dask: tiles, worker state, checkpoints and the dashboard."""
