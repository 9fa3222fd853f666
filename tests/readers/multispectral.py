"""A small multispectral scene, and the products in which providers would deliver it."""

import json

import numpy as np
import rasterio
from affine import Affine

from tests.readers.builders import UTM, mixtures, write_geotiff

OLI = {"B1": 443, "B2": 482, "B3": 561.5, "B4": 654.5, "B5": 865, "B6": 1608.5, "B7": 2200.5}
TM = {"B1": 485, "B2": 560, "B3": 660, "B4": 830, "B5": 1650, "B7": 2215}
MSI = {"B01": 442.3, "B02": 492.3, "B03": 559, "B04": 665, "B05": 703.8, "B06": 739.1, "B07": 779.7}
MSI |= {"B08": 833, "B8A": 864, "B09": 943.2, "B10": 1376.9, "B11": 1610.4, "B12": 2185.7}
AT_20_M = {name: centre for name, centre in MSI.items() if name not in ("B08", "B09", "B10")}
DRONE = {"Red": 668, "Green": 560, "Blue": 475, "NIR": 842, "RedEdge": 717}
SHAPE = (12, 18)
CLOUD = np.zeros(SHAPE, bool)
CLOUD[3:6, 6:9] = True
LANDSAT_8, LANDSAT_5 = "LC08_L2SP_010020_20220304_20220310_02_T1", "LT05_L2SP_010020_19990304_20200910_02_T1"


def ground(bands):
    """(row, column, band) reflectance, which is the same for a wavelength whatever the other bands are."""
    each = [mixtures([centre], *SHAPE)[0] for centre in bands.values()]
    return (np.dstack(each) - 0.16).round(4)


def under(cloud, cube):
    return np.where(cloud[..., None], np.nan, cube)


def write_named(path, cube, names, transform=UTM, **profile):
    path.parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(write_geotiff(path, np.atleast_3d(cube), transform, **profile), "r+") as file:
        file.descriptions = tuple(names)
    return path


def landsat_counts(bands):
    return ((ground(bands) + 0.2) / 2.75e-5).round().astype("u2")


def landsat_flags():
    """Clear land, water and snow; and in CLOUD, each kind of cloud and its shadow."""
    flags = np.full(SHAPE, 21824, "u2")
    flags[0], flags[1], flags[CLOUD] = 21952, 30048, np.resize([21762, 22280, 23888, 54596], CLOUD.sum())
    return flags


def write_landsat(folder, product=LANDSAT_8, bands=OLI, form="txt", transform=UTM):
    """With the files that are no reflectance, and level 1's factors after those of level 2."""
    folder.mkdir(exist_ok=True)
    thermal = "ST_B10" if "B6" in bands else "ST_B6"
    layers = {
        f"SR_{name}": band for name, band in zip(bands, landsat_counts(bands).transpose(2, 0, 1), strict=True)
    }
    layers |= {thermal: 44_000 + layers["SR_B1"] // 10, "QA_PIXEL": landsat_flags(), "ST_QA": layers["SR_B2"]}
    for name, values in layers.items():
        write_geotiff(
            folder / f"{product}_{name}.TIF", values[..., None], transform, nodata=int("QA" in name)
        )
    (folder / f"{product}_ANG.txt").write_text("GROUP = FILE_HEADER\n")

    def factors(gain, offset):
        kinds = {"MULT": gain, "ADD": offset}
        return {f"REFLECTANCE_{kind}_BAND_{name[1:]}": kinds[kind] for kind in kinds for name in bands}

    groups = {
        "IMAGE_ATTRIBUTES": {"SUN_ELEVATION": "30.0"},
        "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS": factors("2.75e-05", "-0.2"),
        "LEVEL1_RADIOMETRIC_RESCALING": factors("2.0000E-05", "-0.100000"),
    }
    whole = {"LANDSAT_METADATA_FILE": groups}
    texts = {"txt": _odl(whole), "xml": _xml(whole), "json": json.dumps(whole)}
    (metadata := folder / f"{product}_MTL.{form}").write_text(texts[form])
    return metadata


def _odl(groups):
    return "".join(
        f"GROUP = {key}\n{_odl(value)}END_GROUP = {key}\n"
        if isinstance(value, dict)
        else f"  {key} = {value}\n"
        for key, value in groups.items()
    )


def _xml(groups):
    return "".join(
        f"<{key}>{_xml(value) if isinstance(value, dict) else value}</{key}>" for key, value in groups.items()
    )


def scene_classes():
    classes = np.resize(np.array([4, 5, 6, 7, 11, 2], "u1"), SHAPE)
    classes[CLOUD] = np.resize([3, 8, 9, 10], CLOUD.sum())
    return classes


def write_safe(folder, baseline="05.10", resolutions=None, transform=UTM, day=20230704):
    """`resolutions` lists the layers of each. The pixels of `transform` are those of 20 m."""
    product, offset = folder / f"S2B_MSIL2A_{day}T101559_R065_T32UQD.SAFE", -1000 * (baseline >= "04.00")
    counts = dict(
        zip(MSI, (10_000 * ground(MSI) - offset).round().astype("u2").transpose(2, 0, 1), strict=True)
    )
    images = []
    for metres, names in (resolutions or {20: [*AT_20_M, "SCL", "AOT"]}).items():
        for name in names:
            values = scene_classes() if name == "SCL" else counts.get(name, counts["B01"])
            if metres == 10:  # Each four differ, and have the value as their mean.
                values = (values.repeat(2, 0).repeat(2, 1) + np.tile([[9, -9], [-4, 4]], SHAPE)).astype("u2")
            values = values[::3, ::3] if metres == 60 else values
            images.append(f"GRANULE/L2A_T32UQD/IMG_DATA/R{metres}m/T32UQD_{day}T101559_{name}_{metres}m")
            _write_jpeg_2000(product / f"{images[-1]}.jp2", values, transform @ Affine.scale(metres / 20))
    offsets = (f'<BOA_ADD_OFFSET band_id="{number}">{offset}</BOA_ADD_OFFSET>' for number in range(13))
    centres = (
        f'<Spectral_Information physicalBand="{name.replace("B0", "B")}">'
        f'<Wavelength><CENTRAL unit="nm">{centre}</CENTRAL></Wavelength></Spectral_Information>'
        for name, centre in MSI.items()
    )
    (product / "MTD_MSIL2A.xml").write_text(
        f'<n1:Level-2A_User_Product xmlns:n1="psd"><PROCESSING_BASELINE>{baseline}</PROCESSING_BASELINE>'
        + "".join(f"<IMAGE_FILE>{image}</IMAGE_FILE>" for image in images)
        + "<AOT_QUANTIFICATION_VALUE>1000.0</AOT_QUANTIFICATION_VALUE>"
        + "<BOA_QUANTIFICATION_VALUE>10000</BOA_QUANTIFICATION_VALUE>"
        + "".join([*(offsets if offset else ()), *centres])
        + "</n1:Level-2A_User_Product>"
    )
    return product


def _write_jpeg_2000(path, values, transform):
    path.parent.mkdir(parents=True, exist_ok=True)
    profile = {"crs": "EPSG:32633", "transform": transform, "reversible": "YES", "quality": 100}
    with rasterio.open(
        path, "w", "JP2OpenJPEG", *values.shape[::-1], 1, dtype=values.dtype, **profile
    ) as file:
        file.write(values, 1)


def write_hls(folder, kind, transform=UTM):
    """Gives the bands that are surface reflectance. Seven of S30's are adjusted to those of L30."""
    bands = {f"B0{name[1]}": centre for name, centre in OLI.items()}
    others = ["B09", "B10", "SZA"]
    if kind == "S30":
        bands = dict(zip(("B01", "B02", "B03", "B04", "B8A", "B11", "B12"), OLI.values(), strict=True))
        bands |= {"B05": 704.1, "B06": 740.5, "B07": 782.8, "B08": 832.8}
        bands = dict(sorted(bands.items(), key=lambda band: band[1]))
    layers = dict(zip(bands, (10_000 * ground(bands)).round().astype("i2").transpose(2, 0, 1), strict=True))
    flags = np.resize(np.array([64, 96, 128, 80], "u1"), SHAPE)  # Aerosol, water and snow.
    flags[CLOUD] = np.resize([66, 68, 72], CLOUD.sum())
    folder.mkdir(exist_ok=True)
    for name, values in (layers | dict.fromkeys(others, layers["B01"]) | {"Fmask": flags}).items():
        path = folder / f"HLS.{kind}.T33UUU.2023185T100559.v2.0.{name}.tif"
        write_geotiff(path, values[..., None], transform, nodata=255 if name == "Fmask" else -9999)
    return bands
