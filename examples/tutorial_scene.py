"""The files of the tutorial: a simulated landscape on two dates, two districts, and plots on the ground.

python examples/tutorial_scene.py
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
import rasterio.shutil
from rasterio.warp import transform_geom
from shapely import box

size = "--height 140 --width 200 --bands 100 --field-size 10 --seed 10"
covers = "--select grass --select soil --select concrete --select water"
subprocess.run([sys.executable, *f"-m tiledunmix simulate june.tif -q {size} {covers}".split()], check=True)

rng = np.random.default_rng(0)
with rasterio.open("june_truth/abundance.tif") as raster:
    truth, names = raster.read(), raster.descriptions
    crs, transform, (left, bottom, right, top) = raster.crs, raster.transform, raster.bounds

# Sixty random places, at which someone has measured the cover.
rows, columns = np.divmod(rng.choice(truth[0].size, 60, replace=False), truth.shape[2])
x, y = rasterio.transform.xy(transform, rows, columns)
plots = pd.DataFrame({"x": x, "y": y} | dict(zip(names, truth[:, rows, columns], strict=True)))
plots.round(2).to_csv("plots.csv", index=False)

middle = (left + right) / 2
districts = {"West": box(left, bottom, middle, top), "East": box(middle, bottom, right, top)}
features = [
    {"type": "Feature", "properties": {"name": name}, "geometry": transform_geom(crs, "EPSG:4326", outline)}
    for name, outline in districts.items()
]
Path("districts.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))

# By September, the grass in a part of the east has been ploughed. A little noise is added everywhere.
grass, ploughed = truth[names.index("grass")], np.zeros(truth.shape[1:], bool)
ploughed[30:110, 115:185] = grass[30:110, 115:185] > 0.5
soil = pd.read_csv("june_truth/endmembers.csv").soil.to_numpy(np.float32)[:, None, None]
rasterio.shutil.copy("june.tif", "september.tif")
with rasterio.open("september.tif", "r+") as raster:
    later = np.where(ploughed, soil, raster.read())
    raster.write(later + rng.normal(0, 0.002, later.shape).astype(np.float32))

hectares = abs(transform.determinant) / 10_000
for name, half in {"West": np.s_[:, :100], "East": np.s_[:, 100:]}.items():
    june, september = (cover[half].sum() * hectares for cover in (grass, grass * ~ploughed))
    print(f"{name} truly has {june:.1f} ha of grass in June, and {september:.1f} ha in September.")
