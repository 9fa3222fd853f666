"""The scene cut into tiles on the workers: projecting, holding, sweeping and reducing them."""
