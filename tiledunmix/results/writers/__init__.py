"""Everything a run leaves in its output directory. Workers import `target` alone to write their tiles."""
