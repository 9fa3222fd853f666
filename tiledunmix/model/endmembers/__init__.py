"""The models that learn one spectrum for each material: `paper` and `scaled`."""
