"""The tiles' half of a sweep: moves on each pixel's members and amounts, and their statistics."""
