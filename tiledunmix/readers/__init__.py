"""Reading: any supported input becomes a `Scene`, which hands out screened pixels window by window."""

from tiledunmix.readers.cube import open_cube
from tiledunmix.readers.opening import open_scene
from tiledunmix.readers.options import ReadOptions
from tiledunmix.readers.random_pixels import Sample
from tiledunmix.readers.scene import Scene
from tiledunmix.readers.values.screening import Block, left_out_warnings

__all__ = ["Block", "ReadOptions", "Sample", "Scene", "left_out_warnings", "open_cube", "open_scene"]
