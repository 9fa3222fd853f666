"""A run's traces in ArviZ. Needs `pip install 'arviz-stats[xarray]'`.

tiledunmix simulate field.hdr --height 50 --width 60 --bands 100 -n 3
tiledunmix run field.hdr -o field-result -n 3
python examples/arviz_traces.py field-result
"""

import sys

import arviz_stats
import xarray as xr
from matplotlib import pyplot

import tiledunmix

# "sample_posterior" holds the chains on the subsample; "posterior" holds the one chain over all pixels.
chains = tiledunmix.open_result(sys.argv[1], group="sample_posterior").load()
traces = xr.DataTree.from_dict({"posterior": chains})

print(arviz_stats.summary(traces, kind="diagnostics").to_string())
chains.noise_sd.plot.line(x="draw")
pyplot.savefig("traces.png")
print("Wrote traces.png")
