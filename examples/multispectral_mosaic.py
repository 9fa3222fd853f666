"""Two drone flights whose five bands come in different orders, unmixed with a hyperspectral library.

The second scene shows the limit: with as many materials as bands, the fractions are less certain.

tiledunmix simulate few.tif --height 30 --width 40 --bands 1000 -n 3
tiledunmix simulate many.tif --height 30 --width 40 --bands 1000 -n 5
python examples/multispectral_mosaic.py few.tif many.tif
"""

import sys
from pathlib import Path

import rioxarray
import xarray as xr

import tiledunmix
from tiledunmix import figures

CAMERA = {"blue": (475, 32), "green": (560, 27), "red": (668, 14), "rededge": (717, 12), "nir": (842, 57)}


def fly_over(scene: Path) -> list[str]:
    """What the camera would record of a simulated scene. Real flights come as such files."""
    cube, image = tiledunmix.open_cube(scene), xr.Dataset()
    for name, (centre, width) in CAMERA.items():
        image[name] = cube.isel(band=abs(cube.wavelength.values - centre) <= width / 2).mean("band")
    flights = [f"{scene.stem}_west.tif", f"{scene.stem}_east.tif"]
    image[list(CAMERA)].isel(x=slice(0, 24)).rio.to_raster(flights[0])
    image[sorted(CAMERA)].isel(x=slice(16, None)).rio.to_raster(flights[1])
    return flights


for scene in map(Path, sys.argv[1:]):
    truth = Path(f"{scene.stem}_truth")
    # The sensor's name gives the bands their widths, over which the library is averaged.
    result = tiledunmix.unmix(
        fly_over(scene), wavelengths="micasense", library=truth / "endmembers.csv", fix_endmembers=True
    )
    error = abs(result.abundance - rioxarray.open_rasterio(truth / "abundance.tif").values).mean().item()
    print(f"{result.sizes['endmember']} materials on {', '.join(result.band_name.values)}:", end=" ")
    print(f"mean error {error:.3f}, stated deviation {result.abundance_sd.mean().item():.3f}")
    figures.maps(result).savefig(f"{scene.stem}.png")
