"""Small files in each format, written without the product's help."""

import h5py
import numpy as np
import rasterio
from affine import Affine

from tiledunmix.readers import ReadOptions, open_scene

UTM = Affine(30, 0, 500_000, 0, -30, 4_000_000)
ENVI_TYPES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}
ENVI_AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
EMIT_FLAGS = ["Cloud flag", "Cirrus flag", "Water flag", "Spacecraft Flag", "Dilated Cloud Flag", "AOD550"]


def positions(height=6, width=7, bands=4, label=1):
    """A (row, column, band) cube whose first bands hold row + 1, column + 1001 and a label + 2000."""
    rows, columns, band = np.meshgrid(*map(np.arange, (height, width, bands)), indexing="ij")
    cube = 3000 + 7 * rows + 3 * columns + 11 * band
    cube[..., 0], cube[..., 1] = rows[..., 0] + 1, columns[..., 0] + 1001
    cube[..., 2] = 2000 + 100 * label + (rows + columns)[..., 0] % 2
    return cube.astype(np.float32)


def decode_positions(values):
    """Row, column and label, from (..., band) values of `positions`."""
    return values[..., 0] - 1, values[..., 1] - 1001, (values[..., 2] - 2000) // 100


def scene_of(inputs, **options):
    return open_scene(inputs, ReadOptions(**options))


def values_of(inputs, **options):
    """The whole canvas as (row, column, band), NaN where it is left out."""
    return canvas(scene_of(inputs, **options))


def canvas(scene):
    return scene.read(whole(scene)).transpose(1, 2, 0)


def whole(scene):
    return scene.grid.window._replace(height=scene.shape[0], width=scene.shape[1])


def left_out(scene):
    counts = {}
    for block in scene.blocks(whole(scene)):
        for reason, count in block.left_out.items():
            counts[reason] = counts.get(reason, 0) + count
    return counts


def said(scene, key="decisions"):
    return " ".join(scene.describe()[key])


def write_envi(path, cube, interleave="bil", dtype="<f4", offset=0, **fields):
    """Write the binary at `path`, and return its header. Underscores in field names become spaces."""
    dtype = np.dtype(dtype)
    path.write_bytes(bytes(offset) + cube.transpose(ENVI_AXES[interleave]).astype(dtype).tobytes())
    fields = {
        "samples": cube.shape[1],
        "lines": cube.shape[0],
        "bands": cube.shape[2],
        "header_offset": offset,
        "data_type": ENVI_TYPES[dtype.str[1:]],
        "interleave": interleave,
        "byte_order": int(dtype.str[0] == ">"),
    } | fields
    lines = [
        f"{key.replace('_', ' ')} = {'{' + ', '.join(map(str, value)) + '}' if np.ndim(value) else value}"
        for key, value in fields.items()
        if value is not None
    ]
    header = path.with_suffix(".hdr")
    header.write_text("\n".join(["ENVI", *lines, ""]))
    return header


def write_geotiff(path, cube, transform=UTM, crs="EPSG:32633", wavelength=None, **profile):
    height, width, bands = cube.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, bands, crs, transform, cube.dtype, **profile
    ) as file:
        file.write(cube.transpose(2, 0, 1))
        for band, centre in enumerate([] if wavelength is None else wavelength, 1):
            file.update_tags(band, wavelength=centre)
    return path


def emit_table(height, width):
    """A look-up table that turns the swath a quarter and leaves an empty border."""
    rows, columns = np.mgrid[1 : height + 1, 1 : width + 1]
    return np.pad(np.rot90(rows), 1), np.pad(np.rot90(columns), 1)


def write_emit(path, cube, origin=(61.0, 36.0), variable="reflectance", flags=EMIT_FLAGS, **storage):
    """As the EMIT pipeline writes L2A files: reflectance or, with `variable="mask"`, flags."""
    import h5netcdf

    table_rows, table_columns = emit_table(*cube.shape[:2])
    size = 0.0005
    longitude, latitude = np.zeros((2, *cube.shape[:2]))
    for row, column in zip(*np.nonzero(table_rows), strict=True):
        pixel = table_rows[row, column] - 1, table_columns[row, column] - 1
        longitude[pixel], latitude[pixel] = origin[0] + size * (column + 0.5), origin[1] - size * (row + 0.5)
    swath, ortho = ("downtrack", "crosstrack"), ("ortho_y", "ortho_x")
    with h5netcdf.File(path, "w") as file:
        file.dimensions = dict(zip((*swath, "bands", *ortho), (*cube.shape, *table_rows.shape), strict=True))
        file.attrs["geotransform"] = [origin[0], size, -0.0, origin[1], -0.0, -size]
        file.attrs["spatial_ref"] = rasterio.CRS.from_epsg(4326).to_wkt()
        file.create_variable(variable, (*swath, "bands"), "f4", data=cube, fillvalue=-9999, **storage)
        file.create_variable("location/glt_x", ortho, "i4", data=table_columns, fillvalue=0)
        file.create_variable("location/glt_y", ortho, "i4", data=table_rows, fillvalue=0)
        file.create_variable("location/lon", swath, "f8", data=longitude)
        file.create_variable("location/lat", swath, "f8", data=latitude)
        bands = file.create_group("sensor_band_parameters")
        if variable == "mask":
            bands.create_variable("mask_bands", ("bands",), h5py.string_dtype(), data=np.array(flags, object))
            return path
        count = cube.shape[2]
        bands.create_variable("wavelengths", ("bands",), "f4", data=400 + 50 * np.arange(count))
        bands.create_variable("fwhm", ("bands",), "f4", data=np.full(count, 8.5))
        bands.create_variable("good_wavelengths", ("bands",), "u1", data=np.arange(count) != 3)
        bands["wavelengths"].attrs["units"] = "nm"
    return path


def write_neon(path, cube, wavelength, scalar=lambda value: value, corner=(257_000, 4_112_000), **storage):
    with h5py.File(path, "w") as file:
        data = file.create_dataset("SJER/Reflectance/Reflectance_Data", data=cube.astype("i2"), **storage)
        data.attrs["Scale_Factor"], data.attrs["Data_Ignore_Value"] = scalar(10_000.0), scalar(-9999.0)
        metadata = file.create_group("SJER/Reflectance/Metadata")
        metadata["Spectral_Data/Wavelength"] = wavelength
        metadata["Coordinate_System/EPSG Code"] = scalar(32611)
        metadata["Coordinate_System/Map_Info"] = (
            f"UTM, 1.000, 1.000, {corner[0]}, {corner[1]}, 1.0, 1.0, 11, North, WGS-84, units=Meters, 0"
        )
        metadata["Ancillary_Imagery/Weather_Quality_Indicator"] = np.ones((*cube.shape[:2], 3), "u1")
    return path


def mixtures(wavelength, height, width):
    """A cube of three smooth spectra with a little noise, and its fractions, which vary smoothly."""
    phase = np.asarray(wavelength) / 400 + np.array([[0], [1], [2.5]])
    spectra = np.array([[0.2], [0.35], [0.5]]) + 0.12 * np.sin(phase)
    rows, columns = np.mgrid[:height, :width]
    weights = np.exp(np.dstack([np.sin(rows / 2), np.cos(columns / 2), np.sin((rows + columns) / 5)]))
    fractions = (weights / weights.sum(axis=2, keepdims=True)).astype(np.float32)
    noise = np.random.default_rng(5).normal(0, 0.001, (height, width, len(wavelength)))
    return (fractions @ spectra + noise).astype(np.float32), fractions
