"""Change between two dates, with its uncertainty. Both are unmixed under one fit, so unchanged ground stays.

tiledunmix simulate spring.hdr --height 48 --width 48 --bands 60 --field-size 6 -n 3
python examples/change_between_dates.py spring.hdr spring_truth/library.csv
"""

import sys

import numpy as np
from matplotlib import pyplot

import tiledunmix

scene, library = sys.argv[1:]
before = tiledunmix.unmix(scene, library=library, classes="cover", output="before")

# You would have a second image. This one is the first under new noise, with its top rows cleared to soil.
later = tiledunmix.open_cube(scene).load()
later[:12] = before.spectra.sel(endmember="soil").values
later += np.random.default_rng(0).normal(0, 0.001, later.shape)
after = tiledunmix.unmix(later, like="before")

change = (after.abundance - before.abundance).sel(endmember="grass")
# This takes the two dates' errors as independent. Ground that stays errs alike on both, so it is cautious.
deviation = np.hypot(after.abundance_sd, before.abundance_sd).sel(endmember="grass")
reliable = (after.unexplained == 0) & (before.unexplained == 0)
lost = (change < -1.645 * deviation) & (change < -0.1) & reliable
print(f"Grass surely lost in {int(lost[:12].sum())} cleared pixels, and in {int(lost[12:].sum())} others")

first, second = (tiledunmix.totals(result).set_index("endmember").loc["grass"] for result in (before, after))
margin = np.hypot(*((each.area_ha_upper - each.area_ha_lower) / 2 for each in (first, second)))
print(f"Grass changed by {second.area_ha - first.area_ha:+.2f} ± {margin:.2f} ha")
change.plot()
pyplot.savefig("change.png")
