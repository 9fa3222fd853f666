"""However a cube is stored, cut and tiled, the same values arrive at the same places."""

import pickle
from unittest import mock

import h5py
import numpy as np
import pytest
import zarr
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.readers.builders import (
    ENVI_AXES,
    ENVI_TYPES,
    UTM,
    decode_positions,
    positions,
    scene_of,
    whole,
    write_envi,
    write_geotiff,
)
from tiledunmix.grid import Window, split
from tiledunmix.readers.layout import parts

seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)


def store(kind, path, cube, draw):
    chunks = [draw(st.integers(1, size)) for size in cube.shape]
    if kind == "envi":
        dtype = cube.dtype.newbyteorder(draw(st.sampled_from("<>")))
        return write_envi(path, cube, draw(st.sampled_from(list(ENVI_AXES))), dtype, draw(st.integers(0, 9)))
    if kind == "geotiff":
        layout = (
            {"tiled": True, "blockxsize": 16, "blockysize": 16}
            if draw(st.booleans())
            else {"blockysize": chunks[0]}
        )
        return write_geotiff(
            path, cube, interleave=draw(st.sampled_from(["band", "pixel"])), compress="lzw", **layout
        )
    if kind == "npy":
        with path.open("wb") as file:
            np.save(file, np.asarray(cube, order=draw(st.sampled_from("CF"))))
    elif kind == "hdf5":
        with h5py.File(path, "w") as file:
            file.create_dataset("cube", data=cube, chunks=draw(st.sampled_from([None, tuple(chunks)])))
    else:
        halves = [max(size, (whole + 1) // 2) for size, whole in zip(chunks, cube.shape, strict=True)]
        zarr.create_array(path, data=cube, chunks=halves, zarr_format=draw(st.sampled_from([2, 3])))
    return path


def draw_window(draw, height, width):
    row, column = draw(st.integers(0, height - 1)), draw(st.integers(0, width - 1))
    return Window(row, column, draw(st.integers(1, height - row)), draw(st.integers(1, width - column)))


def read_by_tiles(scene, tile_size):
    values = np.full((*scene.shape, len(scene.bands)), -1.0)
    for tile in split(whole(scene), scene.tile_shape(tile_size)):
        next_row = tile.row
        for block in scene.blocks(tile):
            assert block.window == (next_row, tile.column, block.window.height, tile.width)
            assert block.values.dtype == np.float32 and block.values.flags.c_contiguous
            next_row += block.window.height
            screened = np.where(block.valid, block.values, np.nan)
            values[block.window.slices] = screened.T.reshape(block.window.height, tile.width, -1)
    return values


@pytest.mark.parametrize("kind", ["envi", "geotiff", "npy", "hdf5", "zarr"])
@settings(seeded, max_examples=25)
@given(data=st.data())
def test_any_layout_window_and_tiling_reads_the_same_values(tmp_path_factory, kind, data):
    draw = data.draw
    shape = draw(st.integers(1, 20)), draw(st.integers(1, 20)), draw(st.integers(2, 6))
    # Rising along the bands, so that no pixel is flat; a band may happen to be.
    cube = np.random.default_rng(draw(st.integers(0, 99))).integers(1, 40, shape).cumsum(axis=2)
    path = store(
        kind,
        tmp_path_factory.mktemp("cube") / "a",
        cube.astype(draw(st.sampled_from(list(ENVI_TYPES)))),
        draw,
    )
    window = draw_window(draw, *shape[:2])
    sizes = {name: draw(st.sampled_from([1, 700, 2**20])) for name in ("BLOCK_BYTES", "STRIPE_BYTES")}
    with mock.patch.multiple(parts, **sizes):
        scene = pickle.loads(pickle.dumps(scene_of(path, window=window)))
        values = read_by_tiles(scene, draw(st.integers(4, 24)))
    assert np.array_equal(values, cube[window.slices][..., scene.bands])
    dropped = np.delete(cube[window.slices], scene.bands, axis=2)
    assert (dropped == dropped[0, 0]).all()


@seeded
@given(data=st.data(), angle=st.integers(-179, 179), size=st.sampled_from([0.5, 3.1, 30]), envi=st.booleans())
def test_a_pixel_lands_where_it_says_it_is(tmp_path_factory, data, angle, size, envi):
    turn = np.radians(angle)
    along, down = size * np.array([[np.cos(turn), np.sin(turn)], [np.sin(turn), -np.cos(turn)]])
    path = tmp_path_factory.mktemp("cube") / "a"
    if envi:
        column, row = data.draw(st.tuples(st.floats(1, 9), st.floats(1, 9)))
        x, y = (UTM.c, UTM.f) + (column - 1) * along + (row - 1) * down
        info = ["UTM", column, row, x, y, size, size, 33, "North", "WGS-84", f"rotation={angle}"]
        write_envi(path, positions(12, 9), map_info=info)
    else:
        write_geotiff(path, positions(12, 9), Affine(along[0], down[0], UTM.c, along[1], down[1], UTM.f))
    window = draw_window(data.draw, 11, 8)
    scene = scene_of(path, window=window._replace(height=window.height + 1, width=window.width + 1))
    rows, columns, _ = decode_positions(read_by_tiles(scene, 4))
    expected = (UTM.c, UTM.f) + (columns[..., None] + 0.5) * along + (rows[..., None] + 0.5) * down
    np.testing.assert_allclose(np.dstack(scene.grid.centres(scene.grid.window)), expected, 0, 1e-6)


@pytest.mark.slow
@settings(seeded, max_examples=25)
@given(data=st.data(), angle=st.sampled_from([0, 42]))
def test_any_mosaic_equals_painting_its_tiles_from_last_to_first(tmp_path_factory, data, angle):
    folder, transform = tmp_path_factory.mktemp("tiles"), UTM @ Affine.rotation(angle)
    painted, paths = np.full((24, 24, 4), np.nan), []
    for label in range(data.draw(st.integers(2, 5))):
        corner = draw_window(data.draw, 21, 21)
        place = corner._replace(height=corner.height + 2, width=corner.width + 2)
        cube = positions(place.height, place.width, label=label)
        cube[data.draw(st.integers(0, place.height - 1))] = np.nan
        shifted = transform @ Affine.translation(place.column, place.row)
        paths.append(
            write_geotiff(folder / f"{label}.tif", cube, shifted, blockysize=data.draw(st.integers(1, 3)))
        )
        painted[place.slices] = np.where(np.isnan(painted[place.slices]), cube, painted[place.slices])
    with mock.patch.multiple(parts, BLOCK_BYTES=700, STRIPE_BYTES=data.draw(st.sampled_from([1, 2**20]))):
        scene = scene_of(paths)
        values, sample = read_by_tiles(scene, data.draw(st.integers(5, 24))), scene.sample(1000, 0)
    column, row = np.round(~transform @ scene.grid.corners()[0]).astype(int)
    np.testing.assert_array_equal(values, painted[Window(row, column, *scene.shape).slices])
    assert np.array_equal(sample.values.T, painted[np.isfinite(painted[..., 0])])
