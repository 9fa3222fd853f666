"""`unmix`, the whole job in one call."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from tiledunmix import pipeline, storage
from tiledunmix.pipeline.calling import as_dataset
from tiledunmix.settings import Settings

if TYPE_CHECKING:
    from collections.abc import Sequence

    import xarray as xr
    from distributed import Client


def unmix(
    cube: Any,
    n_endmembers: int | str = "auto",
    *,
    output: storage.Location | None = None,
    client: Client | None = None,
    model: str = "auto",
    subspace: str | None = None,
    start: str = "auto",
    mixing: str | None = None,
    angles: tuple[float, float] | str | None = None,
    library: Any = None,
    classes: str | None = None,
    select: str | Sequence[str] = (),
    library_sd: float | None = None,
    fix_endmembers: bool = False,
    name_from: Any = None,
    like: storage.Location | xr.Dataset | None = None,
    seed: int = 0,
    chains: int | None = None,
    sample_size: int | None = None,
    burn_in: int | None = None,
    sweeps: int | None = None,
    tile_size: int | None = None,
    coupled_pixels: int | str | None = None,
    workers: int | None = None,
    memory_limit: int | str | None = None,
    dashboard_port: int | None = None,
    scheduler: str | None = None,
    scheduler_file: storage.Location | None = None,
    checkpoint_seconds: float | None = None,
    nodata: float | None = None,
    scale: float | None = None,
    offset: float | None = None,
    wavelengths: Any = None,
    exclude: Any = None,
    mask: Any = None,
    window: Any = None,
    variable: str | None = None,
    overwrite: bool = False,
    quiet: bool = False,
) -> xr.Dataset:
    """Find the materials in a cube, and each pixel's share of them with its uncertainty.

    `cube` is a path, URL or glob, a list of them (one mosaic), or a NumPy, Dask or xarray cube; a plain
    array is (y, x, band). It may also be a table of spectra: any that `library` takes, which is a file, a
    folder, a DataFrame or a (sample, band) array. The other keywords are the options of `tiledunmix run`.

    With `output`, the result is written to that directory and returned lazily, and the same call resumes an
    unfinished run. Without, it is returned in memory.

    The work runs on `client`; else on the cluster that `scheduler` or `workers` and their like describe;
    else on the current Dask client; else on an embedded cluster.

    Raises `InputError` for a fault in the input or options. What affects the trust that a result deserves
    comes as an `UnmixingWarning`, and is kept in its `warnings` attribute.
    """
    options = {
        name: value for name, value in locals().items() if name not in ("cube", "output", "client", "quiet")
    }
    settings = Settings.from_options(**options)
    return as_dataset(
        lambda folder, listeners: pipeline.run(cube, settings, folder, client, listeners), output, quiet
    )
