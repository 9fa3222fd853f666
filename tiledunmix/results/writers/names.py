"""The names that a run writes in its output directory."""

from tiledunmix import storage
from tiledunmix.results.stored import MAPS, SEAL, STORE

CSV, LIBRARY, LIBRARY_HEADER, REPORT = "endmembers.csv", "endmembers.sli", "endmembers.hdr", "report.html"
MEMBERS, SAMPLES, VALIDATION = "members.csv", "abundance.csv", "validation.json"
COMPOSITE, DOMINANT = "composite", "dominant"
# Where GDAL looks for what a GeoTIFF cannot hold, and where a GIS keeps its statistics of the values.
SIDECAR = ".aux.xml"
WRITTEN = (
    STORE,
    CSV,
    LIBRARY,
    LIBRARY_HEADER,
    REPORT,
    MEMBERS,
    SAMPLES,
    VALIDATION,
    *(f"{name}.tif{ending}" for name in (*MAPS, COMPOSITE, DOMINANT) for ending in ("", SIDECAR)),
)


def is_leftover(name: str) -> bool:
    """Whether this is the scratch copy of one of those files, which a killed run leaves behind."""
    return any(name.startswith(f".{ours}.") for ours in WRITTEN) and storage.PARTIAL_SUFFIX in name


def is_finished(output: storage.Location) -> bool:
    return storage.exists(storage.join(output, STORE, SEAL))
