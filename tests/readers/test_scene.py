"""Sampling, tiling, and how much of a file they read."""

import itertools
import json
import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.readers.builders import (
    decode_positions,
    positions,
    scene_of,
    whole,
    write_envi,
    write_geotiff,
    write_neon,
)
from tiledunmix.errors import InputError
from tiledunmix.grid import split
from tiledunmix.readers import random_pixels
from tiledunmix.readers import scene as scene_module
from tiledunmix.readers.formats.containers.hdf5 import Hdf5Pixels
from tiledunmix.readers.formats.raw import RawPixels
from tiledunmix.readers.layout import parts
from tiledunmix.readers.values import probe


@pytest.fixture
def small_budgets(monkeypatch):
    """Makes a cube of a few MB behave as a flight line does."""
    monkeypatch.setattr(random_pixels, "SAMPLED_VALUES", 2**17)
    monkeypatch.setattr(probe, "PROBED_VALUES", 2**12)
    monkeypatch.setattr(parts, "STRIPE_BYTES", 2**12)
    monkeypatch.setattr(scene_module, "_CHEAP_CHUNK_VALUES", 1)


def record_reads(monkeypatch, kind):
    windows, read = [], kind.read
    monkeypatch.setattr(kind, "read", lambda self, window: windows.append(window) or read(self, window))
    return windows


def test_a_sample_is_seeded_spread_valid_and_reads_little(tmp_path, monkeypatch, small_budgets):
    cube = positions(1000, 600)
    cube[:, :150] = -9999
    header = write_envi(tmp_path / "a", cube, data_ignore_value=-9999)
    reads = record_reads(monkeypatch, RawPixels)
    scene = scene_of(header)
    sample = scene.sample(2000, 0)
    assert sum(window.size for window in reads) < 0.07 * 1000 * 600
    assert np.array_equal(sample.values.T, cube[sample.rows, sample.columns])
    assert len(set(zip(sample.rows, sample.columns, strict=True))) == 2000 and sample.valid_share == 0.75
    counts = np.histogram2d(sample.rows, sample.columns, (4, 3), [(0, 1000), (150, 600)])[0]
    assert np.abs(counts / counts.mean() - 1).max() < 0.2
    assert np.array_equal(scene.sample(2000, 0).values, sample.values)
    assert not np.array_equal(scene.sample(2000, 1).rows, sample.rows)


def test_the_sample_and_the_tiles_do_not_depend_on_interleave_or_type(tmp_path, small_budgets):
    cube = positions(200, 300)
    scenes = [
        scene_of(write_envi(tmp_path / name, cube, name, dtype))
        for name, dtype in (("bsq", ">i2"), ("bip", "f8"))
    ]
    for scene in scenes:
        assert np.array_equal(scene.sample(500, 3).values, scene_of(cube).sample(500, 3).values)
        assert scene.tile_shape(64) == scene_of(cube).tile_shape(64) == (14, 300)


def test_a_few_valid_pixels_in_a_large_scene_are_all_found(small_budgets):
    cube = np.full((400, 600, 4), np.nan, np.float32)
    cube[301:304, 17:21] = positions(3, 4)
    assert np.array_equal(scene_of(cube).sample(100, 0).values.T, positions(3, 4).reshape(-1, 4))


@pytest.mark.parametrize(
    ("chunks", "tile_size"), [((13, 13, 2), 40), ((100, 23, 1), 64), ((50, 60, 4), 16), ((1, 150, 4), 20)]
)
def test_tiles_decode_each_compressed_chunk_once(tmp_path, monkeypatch, small_budgets, chunks, tile_size):
    cube = positions(130, 150)
    scene = scene_of(
        write_neon(tmp_path / "a", cube, [400.0, 500, 600, 700], chunks=chunks, compression="gzip")
    )
    reads = record_reads(monkeypatch, Hdf5Pixels)
    assert (
        sum(
            block.valid.sum()
            for tile in split(whole(scene), scene.tile_shape(tile_size))
            for block in scene.blocks(tile)
        )
        == 130 * 150
    )
    decoded = Counter(
        chunk
        for window in reads
        for chunk in itertools.product(
            *(
                range(axis.start // size, (axis.stop - 1) // size + 1)
                for axis, size in zip(window.slices, chunks, strict=False)
            )
        )
    )
    assert set(decoded.values()) == {1}


def test_threads_can_share_a_scene(tmp_path):
    scene = scene_of(write_geotiff(tmp_path / "a.tif", positions(64, 64), compress="deflate", blockysize=4))
    tiles = list(split(whole(scene), (8, 32)))
    with ThreadPoolExecutor(4) as threads:
        corners = [decode_positions(values[:, 0, 0])[:2] for values in threads.map(scene.read, tiles)]
    assert corners == [tile[:2] for tile in tiles]


def test_the_fingerprint_follows_the_input_the_mask_and_the_options(tmp_path):
    cube, mask = positions(), np.eye(6, 7)
    header = write_envi(tmp_path / "a.img", cube)
    variants = [
        scene_of(header, **options) for options in ({}, {"scale": 2}, {"mask": mask}, {"mask": 1 - mask})
    ]
    prints = [scene.fingerprint() for scene in (*variants, scene_of(cube), scene_of(cube + 1))]
    assert scene_of(header).fingerprint() == prints[0] and scene_of(cube.copy()).fingerprint() == prints[4]
    os.utime(tmp_path / "a.img", (0, 0))
    assert len({json.dumps(each) for each in (*prints, scene_of(header).fingerprint())}) == 7


def test_a_scene_outlives_a_change_of_directory_but_not_its_file(tmp_path, monkeypatch):
    write_envi(tmp_path / "a.img", positions())
    monkeypatch.chdir(tmp_path)
    scene = scene_of("a.hdr")
    monkeypatch.chdir("/")
    scene.check_visible()
    (tmp_path / "a.img").unlink()
    with pytest.raises(InputError, match="a.img cannot be seen"):
        scene.check_visible()


def test_a_band_that_is_dead_in_one_file_of_many_is_found(small_budgets):
    for broken in range(8):
        cubes = [positions(30, 40) for _ in range(8)]
        cubes[broken][..., 3] = np.nan
        assert scene_of(cubes).bands.tolist() == [0, 1, 2]
