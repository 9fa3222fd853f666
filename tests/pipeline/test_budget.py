import math

import numpy as np
import pytest

from tiledunmix.errors import InputError
from tiledunmix.model.catalogue import expected_footprint
from tiledunmix.pipeline.sizing import estimate
from tiledunmix.readers import open_scene
from tiledunmix.settings import Settings
from tiledunmix.tiles import budget
from tiledunmix.tiles.budget import Needs
from tiledunmix.workspace.checkpoints import Checkpoints, read_plan

GB = 10**9
SIX = expected_footprint(6)


def test_the_bytes_of_a_pixel_are_those_of_the_sampler(unfinished):
    work = str(unfinished / "work.zarr")
    fit = Checkpoints(work, read_plan(work), print).fit
    sampler = fit.sampler
    projected = sampler.project(np.ones((24, 256), np.float32))
    state = sampler.start(projected, fit.parameters)
    assert 256 * expected_footprint(3).held == projected.nbytes + state.nbytes


def test_memory_stops_growing_at_the_limit_and_the_disk_takes_the_rest():
    line, tenfold, hundredfold = (Needs(3_900_000 * n, 256**2, SIX, 0, 2, GB) for n in (1, 10, 100))
    assert line.spilled == 0 and line.memory < tenfold.memory == hundredfold.memory < 2 * GB
    assert tenfold.spilled + tenfold.resident == 10 * line.resident
    assert budget.tile_allowance(None, 1, 256**2, SIX) == math.inf


def test_a_tile_too_large_for_a_worker_is_refused():
    with pytest.raises(InputError, match="Lower --tile-size"):
        Needs(10**8, 2048**2, SIX, 0, 2, GB).check(None, "out")


def test_the_estimate_counts_only_valid_pixels(scene):
    settings = Settings.from_options(n_endmembers=3, workers=2, tile_size=20)
    found = estimate(open_scene(scene, settings.reading), settings)
    assert (found["valid_pixels"], found["tiles"], found["workers"]) == (60 * 40, 8, 2)
    assert found["disk_bytes"] > found["result_bytes"] > 0
