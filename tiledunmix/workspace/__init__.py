"""The output directory while a run is under way: its lock, work store and checkpoints."""
