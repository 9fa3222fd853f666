"""A run from end to end: its workers, its size, its libraries and its five stages."""

from tiledunmix.pipeline.running import run

__all__ = ["run"]
