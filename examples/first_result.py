"""A first result from Python: unmix a cube in memory, read one pixel's uncertainty, and draw the maps.

tiledunmix simulate scene.hdr --height 50 --width 60 --bands 100
python examples/first_result.py scene.hdr
"""

import sys

import tiledunmix
from tiledunmix import figures

cube = tiledunmix.open_cube(sys.argv[1])  # lazy: (y, x, band)
result = tiledunmix.unmix(cube)  # chooses the number of endmembers and the model

print("Converged:", result.attrs["converged"])
row, column = result.sizes["y"] // 2, result.sizes["x"] // 2
pixel = result[["abundance", "abundance_lower", "abundance_upper"]].isel(y=row, x=column)
print(pixel.reset_coords(drop=True).to_pandas().round(3))

figures.maps(result).savefig("abundance.png")
figures.spectra(result).savefig("spectra.png")
figures.pixel(tiledunmix.pixel_posterior(result, cube, [(row, column)])).savefig("pixel.png")
print("Wrote abundance.png, spectra.png and pixel.png")
