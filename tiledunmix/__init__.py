"""Bayesian hyperspectral unmixing on Dask tiles."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tiledunmix.errors import InputError, RunError, UnmixingWarning
from tiledunmix.version import __version__

if TYPE_CHECKING:
    from tiledunmix import figures
    from tiledunmix.api import unmix
    from tiledunmix.estimator import Unmixer as Unmixer
    from tiledunmix.postprocessing.calibrating import calibrate
    from tiledunmix.postprocessing.labelling import label
    from tiledunmix.postprocessing.validation import validate
    from tiledunmix.postprocessing.zone_totals import totals
    from tiledunmix.readers import open_cube
    from tiledunmix.results.pixels import pixel_posterior
    from tiledunmix.results.stored import open_result

__all__ = [
    "InputError",
    "RunError",
    "UnmixingWarning",
    "__version__",
    "calibrate",
    "figures",
    "label",
    "open_cube",
    "open_result",
    "pixel_posterior",
    "totals",
    "unmix",
    "validate",
]

# Loaded on first use, so that `--help` does not wait for Dask, Numba and GDAL.
_HOMES = {
    "Unmixer": "estimator",  # Not in `__all__`, or `import *` would need scikit-learn.
    "calibrate": "postprocessing.calibrating",
    "label": "postprocessing.labelling",
    "open_cube": "readers",
    "open_result": "results.stored",
    "pixel_posterior": "results.pixels",
    "totals": "postprocessing.zone_totals",
    "unmix": "api",
    "validate": "postprocessing.validation",
}


def __getattr__(name: str) -> Any:
    if name == "figures":
        return import_module(f"{__name__}.figures")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
