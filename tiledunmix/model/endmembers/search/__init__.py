"""Finding the posterior's main mode: starts, short trials and their ranking."""
