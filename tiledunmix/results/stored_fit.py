"""The fit that a finished result keeps, from which its pixels and other scenes can be sampled."""

import hashlib
import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from tiledunmix.model.catalogue import restore_fit
from tiledunmix.model.interface import Fit
from tiledunmix.model.reuse.fit import ReusedFit
from tiledunmix.results.stored import group_of


class StoredFit(NamedTuple):
    fit: Fit
    burnt: np.ndarray  # the parameters of the burn-in; none in formats 1 and 2
    kept: np.ndarray  # the parameters of the kept sweeps
    learned_pixels: int
    digest: str

    @classmethod
    def of(cls, result: xr.Dataset) -> "StoredFit":
        model = group_of(result, "model")
        arrays = {str(name).removeprefix("fit_"): model[name].values for name in model}
        kept = arrays.pop("history")
        burnt = arrays.pop("burn_in", kept[:0])
        # The result's names may have been given after the fit was made.
        names = group_of(result, "posterior").endmember.values.tolist()
        fit = restore_fit(model.attrs["fit"] | arrays).renamed(names)
        digest = hashlib.sha256(json.dumps([names, model.attrs["fit"]], sort_keys=True).encode())
        digest.update(np.ascontiguousarray(kept, "<f8").data)
        # Format 1 coupled all pixels.
        pixels = result.attrs.get("coupled", {}).get("pixels") or result.attrs["pixels"]["valid"]
        return cls(fit, burnt, kept, pixels, digest.hexdigest()[:16])

    @property
    def reused(self) -> ReusedFit:
        return ReusedFit.of(self.fit, self.learned_pixels)

    def history(self, burn_in: int, kept: int) -> np.ndarray:
        """Parameters for so many sweeps, spread evenly over those that were recorded."""
        if (burn_in, kept) == (len(self.burnt), len(self.kept)):
            # Unchanged ground then retraces the very draws of the fit's own run.
            return self.fit.sampler.detached(np.vstack([self.burnt, self.kept]))
        rows = np.arange(-burn_in, kept) * len(self.kept) // kept
        return self.fit.sampler.detached(self.kept[rows % len(self.kept)])
