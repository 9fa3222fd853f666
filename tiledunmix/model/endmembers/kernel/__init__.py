"""The tiles' half of a sweep: moves on each pixel's amounts, and their statistics."""
