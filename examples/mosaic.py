"""Two flight lines on different rotated grids give one set of endmembers and one map.

tiledunmix simulate lines/first.hdr --height 70 --width 24 --bands 100 --rotation 15
tiledunmix simulate lines/second.hdr --height 70 --width 24 --bands 100 --rotation -10 --seed 1
python examples/mosaic.py 'lines/*.hdr' mosaic-result
"""

import sys

import tiledunmix
from tiledunmix import figures

pattern, output = sys.argv[1:]
result = tiledunmix.unmix(pattern, output=output)

print(*result.attrs["reading"]["decisions"], sep="\n")  # the output grid, and which line wins an overlap
print("Bounds:", result.rio.bounds(), "in", result.rio.crs)
print("Converged:", result.attrs["converged"])
figures.maps(result).savefig("mosaic.png")
