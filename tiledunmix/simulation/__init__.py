"""Simulated scenes with a known truth, in memory or on disk."""

from tiledunmix.simulation.files import SceneFiles, write_scene
from tiledunmix.simulation.recipe import Materials, Recipe, built_in_materials
from tiledunmix.simulation.scene import Simulated, simulate

__all__ = ["Materials", "Recipe", "SceneFiles", "Simulated", "built_in_materials", "simulate", "write_scene"]
