"""Cover fractions from a labelled library: six spectra in three classes.

tiledunmix simulate site.hdr --height 40 --width 50 --bands 100 -n 6
python examples/class_fractions.py site.hdr site_truth/endmembers.csv
"""

import csv
import sys
from pathlib import Path

import tiledunmix
from tiledunmix import figures

COVER = {
    "grass": "vegetation",
    "dry grass": "vegetation",
    "soil": "soil",
    "concrete": "built",
    "roof tile": "built",
    "blue paint": "built",
}

# A real library comes with its labels. This one gets a column of them here, with a spectrum in each row.
scene, spectra = sys.argv[1:]
with Path(spectra).open(newline="") as file:
    columns = {name: values for name, *values in zip(*csv.reader(file), strict=True)}
with Path("labelled.csv").open("w", newline="") as file:
    table = csv.writer(file)
    table.writerow(["name", "cover", *columns["wavelength_nm"]])
    table.writerows([name, cover, *columns[name]] for name, cover in COVER.items())

result = tiledunmix.unmix(scene, library="labelled.csv", classes="cover")

for name, share in result.abundance.mean(("y", "x")).to_series().items():
    weights = result.member_weight[result.member_class.values == name]
    print(f"{name} covers {share:.0%}; {weights.idxmax().item()} is {weights.max():.0%} of that")
built = result.best_member.sel(endmember="built")
tiles = int((built == result.member.values.tolist().index("roof tile")).sum())
print(f"Roof tile is the likeliest built surface in {tiles} pixels")
figures.maps(result).savefig("fractions.png")
