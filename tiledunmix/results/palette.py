"""The colours of a result's endmembers, which every picture of it shares."""

import xarray as xr

from tiledunmix.monitor.colours import ENDMEMBERS


def colours_of(result: xr.Dataset) -> list[str]:
    """As "#rrggbb", in the order of its endmembers."""
    return list(ENDMEMBERS[: result.sizes["endmember"]])
