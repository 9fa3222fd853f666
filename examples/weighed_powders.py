"""From a few weighed standards to the mass fractions of unknown powders.

tiledunmix simulate minerals.hdr --height 8 --width 8 --select olivine --select pyroxene --select gypsum
python examples/weighed_powders.py minerals_truth/endmembers.csv
"""

import sys

import numpy as np
import pandas as pd

import tiledunmix

library = sys.argv[1]
known = {"library": library, "fix_endmembers": True, "mixing": "intimate", "angles": (30, 0)}

# These lines stand in for the balance and the spectrometer. Read your own two tables with pandas instead.
pure = pd.read_csv(library, index_col="wavelength_nm").drop(columns="band").T
rng = np.random.default_rng(0)
names = [f"standard {number}" for number in range(1, 6)] + [f"unknown {letter}" for letter in "ABCD"]
mass = pd.DataFrame(rng.dirichlet([2, 2, 2], len(names)), names, pure.index).rename_axis("sample")
area = mass / [3.0, 1.5, 1.0]  # Coarse and dense grains show less of themselves.
measured = tiledunmix.Unmixer(**known).fit(pure).inverse_transform(area.div(area.sum(axis=1), axis=0))
spectra = pd.DataFrame(measured + rng.normal(0, 0.002, measured.shape), names, pure.columns)

standards = tiledunmix.unmix(spectra[:5], **known, quiet=True)
weighed = tiledunmix.calibrate(standards, mass[:5])
unknowns = tiledunmix.unmix(spectra[5:], like=weighed, output="unknowns", quiet=True)

found = pd.read_csv("unknowns/abundance.csv", index_col="sample")
print(found[["olivine", "olivine_lower", "olivine_upper"]].join(mass.olivine.rename("weighed")).round(3))
print(f"Mean error of the unknowns: {tiledunmix.validate(unknowns, mass[5:]).mae.mean():.3f}")
