"""The layouts of particular sensors' products, within rasters or containers."""
