"""From a blind run to named classes: find more endmembers than materials, name them, and merge.

tiledunmix simulate fields.hdr --height 48 --width 48 --bands 60 --field-size 6 -n 3
python examples/named_classes.py fields.hdr fields_truth/endmembers.csv
"""

import sys

import pandas as pd

import tiledunmix
from tiledunmix import figures

scene, known = sys.argv[1:]
blind = tiledunmix.unmix(scene, 5, output="blind")
figures.spectra(blind).savefig("found.png")

# You would name them by their spectra and maps. Here, each takes the name of the likest known spectrum.
spectra = pd.read_csv(known, index_col="band").drop(columns="wavelength_nm").loc[blind.band]
labels: dict[str, list[int]] = {}
for number, found in enumerate(blind.spectra.values, 1):
    likeness = found @ spectra / (spectra**2).sum() ** 0.5
    labels.setdefault(likeness.idxmax(), []).append(number)
print(labels)

named = tiledunmix.label(blind, labels, output="named")
print(tiledunmix.totals(named)[["endmember", "area_ha", "area_ha_lower", "area_ha_upper"]].round(1))
figures.maps(named).savefig("classes.png")
