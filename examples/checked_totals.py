"""Hectares of each class, and what 60 plots on the ground add: a check, an unbiased total and a better map.

tiledunmix simulate farm.hdr --height 50 --width 60 --bands 60 -n 3 --field-size 4
python examples/checked_totals.py farm.hdr farm_truth
"""

import sys

import numpy as np
import pandas as pd
import rasterio

import tiledunmix

scene, folder = sys.argv[1:]
result = tiledunmix.unmix(scene, library=f"{folder}/library.csv", classes="cover")

# A field campaign would give these plots. Here they are random pixels of the simulation's truth.
with rasterio.open(f"{folder}/abundance.tif") as raster:
    truth = pd.DataFrame(dict(zip(raster.descriptions, raster.read().reshape(raster.count, -1), strict=True)))
    truth["row"], truth["column"] = np.divmod(truth.index, raster.width)
plots = truth.sample(60, random_state=0)

print(tiledunmix.validate(result, plots).round(3))

for reference in (None, plots):
    for row in tiledunmix.totals(result, reference=reference).itertuples():
        interval = f"{row.area_ha_lower:.2f} to {row.area_ha_upper:.2f}"
        print(f"{row.endmember}: {row.area_ha:.2f} ha ({interval}), by the {row.basis}")

calibrated = tiledunmix.calibrate(result, plots)
others = truth.drop(plots.index)
before, after = (tiledunmix.validate(each, others).mean() for each in (result, calibrated))
print(f"On the other pixels, calibration takes the error from {before.mae:.3f} to {after.mae:.3f}")
print(f"and the truth that the intervals hold from {before.covered:.0%} to {after.covered:.0%}")
