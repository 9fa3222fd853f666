"""A scene as a lazy xarray cube."""

import uuid
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.grid import Window
from tiledunmix.readers.formats.containers.attributes import BAND_INDEX_NAME
from tiledunmix.readers.formats.containers.georeference import PIXEL_INDEX_ATTRIBUTE
from tiledunmix.readers.given import Named
from tiledunmix.readers.opening import CUBE_ORIGINS, CUBE_SCENES, open_scene, origin_of
from tiledunmix.readers.options import ReadOptions
from tiledunmix.readers.scene import Scene

if TYPE_CHECKING:
    import xarray

_CHUNK_SIZE = 256


def open_cube(inputs: Any, **options: Any) -> "xarray.DataArray":
    """Open a cube, or a mosaic of several, as a lazy, georeferenced array of (y, x, band).

    The values are those that `unmix` sees: good bands only, scaled, and NaN where a pixel is left out.
    The options are `nodata`, `scale`, `offset`, `wavelengths`, `exclude`, `mask`, `window` and `variable`.
    """
    import dask.array
    import rioxarray  # noqa: F401 (gives the cube its `.rio`)
    import xarray

    if unknown := sorted(options.keys() - ReadOptions.__dataclass_fields__.keys()):
        known = ", ".join(ReadOptions.__dataclass_fields__)
        raise InputError(f"open_cube has no option {unknown[0]!r}. Its options are {known}.")
    named = Named.of(*origin_of(inputs, ReadOptions(**options)))  # These outlast a change of directory.
    reading = replace(named.options, mask=named.masks)
    scene = open_scene(named.inputs, reading)
    CUBE_ORIGINS[scene] = named.inputs, reading
    name = f"read-cube-{uuid.uuid4().hex}"
    CUBE_SCENES[name] = scene
    tile = scene.tile_shape(_CHUNK_SIZE) if scene.placement is None else (_CHUNK_SIZE, _CHUNK_SIZE)
    values = dask.array.from_array(
        _SceneArray(scene), chunks=(*tile, -1), name=name, fancy=False, meta=np.empty((0, 0, 0), np.float32)
    )
    coordinates = scene.grid.coordinates() | {"band": ("band", scene.bands, {"long_name": BAND_INDEX_NAME})}
    for label, nanometres in (("wavelength", scene.wavelength), ("fwhm", scene.fwhm)):
        if nanometres is not None:
            coordinates[label] = ("band", nanometres, {"units": "nm"})
    if scene.band_names:
        coordinates["band_name"] = ("band", np.array(scene.band_names, str))
    if scene.samples is not None:
        coordinates["sample"] = ("y", np.array(scene.samples, str))
    if scene.grid.transform is not None:
        # Slicing leaves the stored transform as it was; these say which of its pixels remain.
        coordinates["row"] = ("y", np.arange(scene.grid.height), {PIXEL_INDEX_ATTRIBUTE: "row"})
        coordinates["column"] = ("x", np.arange(scene.grid.width), {PIXEL_INDEX_ATTRIBUTE: "column"})
    cube = xarray.DataArray(values, coordinates, ("y", "x", "band"), name="cube")
    if scene.grid.transform is not None:
        cube.encoding["grid_mapping"] = "spatial_ref"
    return cube


@dataclass(frozen=True)
class _SceneArray:
    """The output grid of a scene, as much of an array as Dask needs."""

    scene: Scene
    ndim = 3
    dtype = np.dtype(np.float32)

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.scene.grid.shape, len(self.scene.bands)

    def __getitem__(self, key: tuple[int | slice, ...]) -> np.ndarray:
        key = (*key, slice(None), slice(None))[:3]
        rows, columns = (np.arange(size)[index] for size, index in zip(self.shape[:2], key[:2], strict=True))
        if not rows.size or not columns.size:
            return np.broadcast_to(np.float32(np.nan), self.shape)[key].copy()
        values = self.scene.read_output(Window.around(rows, columns))
        steps = [slice(None, None, index.step) if isinstance(index, slice) else 0 for index in key[:2]]
        return values.transpose(1, 2, 0)[(*steps, key[2])]
