"""Small inputs of every kind that a run can store, and of the kinds that the releases read differently."""

import json

import h5py
import numpy as np
import rasterio
import scipy.io
import xarray as xr
from affine import Affine

from tests.readers.builders import UTM, mixtures, write_emit, write_envi, write_geotiff, write_neon
from tests.readers.multispectral import (
    DRONE,
    OLI,
    ground,
    landsat_flags,
    write_landsat,
    write_named,
    write_safe,
)

WAVELENGTH = np.arange(450, 2401, 50)
CUBE = mixtures(WAVELENGTH, 13, 9)[0]
COUNTS = (10_000 * CUBE).round().astype("u2")
PATCH = np.arange(13 * 9).reshape(13, 9) < 6
WET = np.isin(WAVELENGTH, (1350, 1400, 1800, 1850, 1900, 1950))

# The input and the options of each, relative to the folder.
KINDS = {
    "noisy water bands": ("wet.hdr", {"window": "1,1,11,7", "scale": 2}),
    "aux.xml": ("scaled.hdr", {}),
    "aux.xml that does not fit": ("unfit.hdr", {}),
    "valid range": ("ranged.nc", {}),
    "scaled fill": ("filled.hdr", {"exclude": "500-600"}),
    "ignore value in a tag": ("tagged.tif", {}),
    "mask with nodata": ("plain.tif", {"mask": "nodata.tif"}),
    "mask with NaN": ("plain.tif", {"mask": "nan.tif"}),
    "polygons": ("tile*.tif", {"mask": "outline.geojson", "window": "1,0,11,14"}),
    "mosaic": ("tile*.tif", {"nodata": 0}),
    "different grids": (["plain.tif", "turned.tif"], {"mask": "nodata.tif"}),
    "swath": ("granule.nc", {"mask": "flags.nc"}),
    "matrix": ("matrix.mat", {}),
    "stack": ("LC08_20230601_SR_B*.TIF", {}),
    "variable": ("two.zarr", {"variable": "second"}),
    "neon": ("neon.h5", {}),
    "prisma": ("prisma.he5", {}),
    "hdf-eos": ("eos.h5", {}),
}
# Both releases misread these, or refused them.
MISREAD = {
    "landsat": ("landsat/*_SR_B*.TIF", {}),
    "sentinel-2": ("*.SAFE/GRANULE/*/*/R20m/*_B0*.jp2", {"scale": 10_000}),
    "quality bands": ("export.tif", {}),
    "band order": ("flight?.tif", {}),
    "quality mask": ("plain.tif", {"mask": "plain_SCL.tif"}),
    "scales by band": ("scales.nc", {}),
    "bright fill": ("bright.hdr", {}),
    "aux.xml of the stem": ("stem.hdr", {}),
    "corners": ("corners.nc", {}),
    "time": ("series.nc", {}),
}
DELIVERED = {"landsat folder": ("landsat", {}), "safe": ("*.SAFE", {}), "band variables": ("bands.nc", {})}


def write_kinds(folder):
    noise = np.random.default_rng(0).random((13, 9, 40))
    write_envi(folder / "wet.img", np.where(WET, noise, CUBE), wavelength=WAVELENGTH)
    for name, count in (("scaled", 40), ("unfit", 41)):
        write_envi(folder / f"{name}.img", CUBE)
        bands = (
            f'<PAMRasterBand band="{n + 1}"><Scale>{n + 1}</Scale></PAMRasterBand>' for n in range(count)
        )
        (folder / f"{name}.img.aux.xml").write_text(f"<PAMDataset>{''.join(bands)}</PAMDataset>")
    beyond = np.where(PATCH[..., None], np.linspace(1, 3, 40), CUBE)
    ranged = xr.DataArray(beyond, dims=("y", "x", "band"), attrs={"valid_max": 2.9}, name="cube")
    ranged.to_netcdf(folder / "ranged.nc", engine="scipy")
    filled = np.where(PATCH[..., None], np.linspace(-0.98, -1.02, 40), CUBE)
    write_envi(folder / "filled.img", filled, wavelength=WAVELENGTH)
    _write_geotiffs(folder)
    write_emit(folder / "granule.nc", CUBE)
    flags, names = np.dstack([PATCH, PATCH[::-1], ~PATCH]), ["Cloud flag", "SpecTf-Cloud Flag", "Water flag"]
    write_emit(folder / "flags.nc", flags, variable="mask", flags=names)
    scipy.io.savemat(folder / "matrix.mat", {"Y": CUBE.reshape(-1, 40).T, "nRow": 13, "nCol": 9})
    axes = "y", "x", "band"
    two = xr.Dataset({"first": (axes, CUBE[::-1]), "second": (axes, CUBE)})
    two.to_zarr(folder / "two.zarr", zarr_format=2, consolidated=False)
    write_neon(folder / "neon.h5", COUNTS, WAVELENGTH, chunks=(4, 4, 40))
    _write_hdf_eos(folder)
    _write_multispectral(folder)


def _write_multispectral(folder):
    write_landsat(folder / "landsat")
    write_safe(folder, resolutions={20: ["B02", "B03", "B04", "SCL"]})
    write_named(folder / "export.tif", np.dstack([ground(OLI), landsat_flags()]), [*OLI, "QA_PIXEL"])
    for number, bands in enumerate((DRONE, dict(sorted(DRONE.items())))):
        write_named(
            folder / f"flight{number}.tif", ground(bands), bands, UTM @ Affine.translation(18 * number, 0)
        )
    write_geotiff(folder / "plain_SCL.tif", (4 * PATCH + 9 * PATCH[::-1]).astype("u1")[..., None])
    write_envi(
        folder / "bright.img", np.where(PATCH[..., None] | PATCH[::-1, :, None], np.linspace(6, 7, 40), CUBE)
    )
    write_envi(folder / "stem.img", COUNTS)
    (folder / "stem.aux.xml").write_bytes((folder / "scaled.img.aux.xml").read_bytes())
    corners = {"y": UTM.f - 30 * np.arange(13), "x": UTM.c + 30 * np.arange(9)}
    days = ("time", 19_000 + np.arange(40) ** 2, {"units": "days since 1970-01-01"})
    scales = {"scales": np.linspace(1e-4, 2e-4, 40), "add_offset": 0.5}
    cubes = {
        "scales": xr.DataArray(COUNTS.astype("i4"), dims=("y", "x", "band"), attrs=scales),
        "corners": xr.DataArray(CUBE, corners, ("y", "x", "band"), attrs={"transform": UTM[:6]}),
        "series": xr.DataArray(CUBE, {"time": days}, ("y", "x", "time")),
        "bands": xr.DataArray(ground(DRONE), {"band": list(DRONE)}, ("y", "x", "band")).to_dataset("band"),
    }
    for name, cube in cubes.items():
        cube.to_netcdf(folder / f"{name}.nc", engine="scipy")


def _write_geotiffs(folder):
    write_geotiff(folder / "plain.tif", CUBE)
    write_geotiff(folder / "turned.tif", CUBE, UTM @ Affine.translation(14, 0) @ Affine.rotation(20))
    with rasterio.open(
        write_geotiff(folder / "tagged.tif", np.where(PATCH[..., None], 7, COUNTS)), "r+"
    ) as file:
        file.update_tags(data_ignore_value=7, reflectance_scale_factor=10_000)
    for name, nodata in (("nodata", 255), ("nan", np.nan)):
        flags = np.where(PATCH, nodata, 1.0 * PATCH[::-1])[..., None]
        write_geotiff(folder / f"{name}.tif", flags, nodata=nodata)
    for number in (0, 1):
        write_geotiff(folder / f"tile{number}.tif", COUNTS + number, UTM @ Affine.translation(7 * number, 0))
    for band in range(7):
        write_geotiff(folder / f"LC08_20230601_SR_B{band + 1}.TIF", COUNTS[..., [5 * band]], nodata=0)
    ring = [UTM @ corner for corner in ((2, 2), (11, 3), (5, 8), (2, 2))]
    feature = {"type": "Feature", "properties": {}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
    crs = {"type": "name", "properties": {"name": "EPSG:32633"}}
    text = json.dumps({"type": "FeatureCollection", "crs": crs, "features": [feature]})
    (folder / "outline.geojson").write_text(text)


def _write_hdf_eos(folder):
    with h5py.File(folder / "prisma.he5", "w") as file:
        for detector, bands in (("Vnir", slice(11, None, -1)), ("Swir", slice(39, 11, -1))):
            path = f"HDFEOS/SWATHS/PRS_L2C_HCO/Data Fields/{detector.upper()}"
            file[f"{path}_Cube"] = counts = COUNTS[..., bands].transpose(0, 2, 1)
            file[f"{path}_PIXEL_L2_ERR_MATRIX"] = np.broadcast_to(PATCH[:, None], counts.shape).astype("u1")
            file.attrs[f"List_Cw_{detector}"] = WAVELENGTH[bands]
            file.attrs.update({f"L2Scale{detector}Min": 0.01, f"L2Scale{detector}Max": 6.0})
    with h5py.File(folder / "eos.h5", "w") as file:
        file["HDFEOS/GRIDS/Scene/Data Fields/cube"] = CUBE
        file["HDFEOS INFORMATION/StructMetadata.0"] = "\n".join(
            ['GridName="Scene"', "XDim=9", "YDim=13", "UpperLeftPointMtrs=(0,390)", "LowerRightMtrs=(270,0)"]
        )
