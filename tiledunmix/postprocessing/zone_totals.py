"""`totals`: each endmember's share and hectares in zones, with intervals."""

import os
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, Window
from tiledunmix.monitor.events import Listener, Notice
from tiledunmix.postprocessing import hectares
from tiledunmix.postprocessing.comparison import FEWEST_PLOTS, Comparison, compare, purity
from tiledunmix.postprocessing.estimation import Zones, estimate
from tiledunmix.postprocessing.notices import as_warnings
from tiledunmix.postprocessing.placed_maps import FRACTIONS, PlacedMaps
from tiledunmix.postprocessing.sampling import Layout, sampling_warnings
from tiledunmix.postprocessing.zonal import Derived, Means, zonal_means
from tiledunmix.readers.layout.coverage import Outlines
from tiledunmix.readers.reference.features import Placed, layer_of, place
from tiledunmix.readers.text import counted, listed
from tiledunmix.readers.vectors import Layer
from tiledunmix.results.shares import share_interval
from tiledunmix.results.stored import DamagedMap

_BOUNDS = ("", "_lower", "_upper")
_NO_DATA = "no_data"
_NOTABLE_GAP = 0.005


class Totals(NamedTuple):
    table: pd.DataFrame
    layer: Layer  # the zones in their own coordinates


def totals(result: Any, zones: Any = None, *, reference: Any = None) -> pd.DataFrame:
    """Each endmember's share and hectares with 90% intervals: a row for each zone and endmember.

    `result` is a directory or a dataset. `zones` is a file of polygons in any CRS, or a GeoDataFrame;
    without it, the whole map is zone 0. With `reference`, true fractions at random places, the map's bias is
    corrected and the intervals rest on those plots. The table's `attrs["notes"]` say what they cover.
    """
    with as_warnings() as notices:
        table = add_up(result, zones, reference, notices).table
        table.attrs["notes"] = notices.notes
    return table


def add_up(result: Any, zones: Any, reference: Any, listen: Listener) -> Totals:
    maps = PlacedMaps.of(result)
    grid, whole = maps.frame.grid, np.array([_box(maps.window)])
    placed = (
        Placed(_outline(grid, whole), whole, shapely.area(whole))
        if zones is None
        else _zones(zones, maps.frame.placed())
    )
    derived, shapes, plots = _area_layers(grid), placed.shapes, None
    if reference is not None:
        maps = maps.with_all_endmembers()
        plots = compare(maps, reference, listen)
        plots.require("a correction")
        layout = Layout(shapes := np.concatenate([shapes, whole]), plots)
        shapes, derived = np.concatenate([shapes, layout.cells]), derived | {"purity": purity}
    means = zonal_means(maps, Outlines.of_shapes(shapes), FRACTIONS[:2], listen, "totals", **derived)
    if zones is None and isinstance(result, str | os.PathLike):
        _check_complete(maps, means.pixels[0])

    count, mapped = len(placed.shapes), means.of["abundance"].clip(0, 1)
    bounds = share_interval(
        mapped, means.of["abundance_sd"], means.pixels, maps.result.attrs.get("settings", {})
    )
    shares = np.array([mapped, *bounds])[..., : count + 1]
    corrected = np.zeros(len(mapped), bool)
    if plots is not None:
        design = layout.design(means.pixels[count + 1 :])
        corrected = _correct(shares, plots, Zones(mapped[:, : count + 1], means.pixels[: count + 1], design))
        for text in sampling_warnings(plots, design, means):
            listen(Notice(text, warning=True))
    means = Means(means.pixels[:count], {name: values[:, :count] for name, values in means.of.items()})
    table = _table(maps, placed, means, shares[..., :count], corrected, listen)
    for notice in _remarks(maps, table, plots, None if zones is None else placed.layer.name):
        listen(notice)
    return Totals(table, placed.layer)


def _box(window: Window) -> Any:
    return shapely.box(window.column, window.row, window.column + window.width, window.row + window.height)


def _outline(grid: Grid, whole: np.ndarray) -> Layer:
    shapes = shapely.transform(whole, lambda points: np.column_stack(grid.to_map(*points.T)))
    return Layer("the map", (), grid.crs, shapes, {})


def _zones(zones: Any, grid: Grid) -> Placed:
    layer = layer_of(zones)
    if len(layer.geometries) and not shapely.area(layer.geometries).any():
        raise InputError(
            f"{layer.name} holds no polygon, so it encloses no ground. Give polygons; a GIS makes them from "
            "points or lines with a buffer."
        )
    return place(layer, grid)


def _area_layers(grid: Grid) -> dict[str, Derived]:
    """Where pixels differ in area: each one's hectares, and those of each endmember in it."""
    if not hectares.has_areas(grid) or hectares.uniform_hectares(grid) is not None:
        return {}

    def layers(window: Window, abundance: np.ndarray) -> np.ndarray:
        areas = hectares.pixel_hectares(grid, window).astype(np.float32)
        return np.concatenate([areas[None], abundance * areas])

    return {"hectares": layers}


def _check_complete(maps: PlacedMaps, pixels: float) -> None:
    """A chunk that was lost in copying reads as no data."""
    if round(pixels) != (stored := maps.result.attrs["area"]["pixels"]):
        fault = f"it holds {pixels:,.0f} of {stored:,} pixels"
        raise InputError(str(DamagedMap.at(maps.result.encoding["source"] + "/abundance", fault)))


def _correct(shares: np.ndarray, plots: Comparison, zones: Zones) -> np.ndarray:
    """Put the plots' estimates in `shares`, and give the endmembers that had plots enough."""
    corrected = np.asarray((~np.isnan(plots.truth)).sum(axis=1) >= FEWEST_PLOTS)
    raw, reach = np.stack([estimate(plots, int(at), zones) for at in np.flatnonzero(corrected)], axis=1)
    share = raw.clip(0)
    if corrected.all():  # What a negative estimate gains, the others give up.
        share *= raw.sum(axis=0).clip(0, 1) / np.maximum(share.sum(axis=0), 1e-12)
    shares[:, corrected] = np.clip([share, share.clip(0, 1) - reach, share + reach], 0, 1)
    return corrected


def _table(
    maps: PlacedMaps, zones: Placed, means: Means, shares: np.ndarray, corrected: np.ndarray, listen: Listener
) -> pd.DataFrame:
    grid, count, each = maps.frame.grid, len(means.pixels), len(maps.asked)
    areas = np.full(shares.shape, np.nan)
    if "hectares" in means.of:
        pixel, own = means.of["hectares"][0], means.of["hectares"][1:]
        areas = means.pixels * (own + (shares - means.of["abundance"]) * pixel).clip(0, pixel)
    elif hectares.has_areas(grid):
        areas = shares * means.pixels * hectares.uniform_hectares(grid)
    order = [maps.frame.endmembers.index(name) for name in maps.asked]
    columns = {
        "zone": np.arange(count).repeat(each),
        "endmember": list(maps.asked) * count,
        "pixels": means.pixels.repeat(each),
        **{f"share{end}": values[order].T.ravel() for end, values in zip(_BOUNDS, shares, strict=True)},
        **{f"area_ha{end}": values[order].T.ravel() for end, values in zip(_BOUNDS, areas, strict=True)},
        "basis": ["reference" if corrected[at] else "model" for at in order] * count,
    }
    # A GeoPackage tells no upper case from lower.
    taken = {*columns, _NO_DATA}
    for field, values in zones.layer.fields.items():
        title = field
        while title.casefold() in taken or title != field and title in zones.layer.fields:
            title = f"zone_{title}"
        if title != field:
            listen(Notice(f"The zones' field {field!r} is given as {title!r}, since that name is taken."))
        taken.add(title.casefold())
        columns[title] = values.repeat(each)
    with_data = np.divide(means.pixels, zones.sizes, out=np.zeros(count), where=zones.sizes > 0)
    return pd.DataFrame(columns | {_NO_DATA: (1 - with_data).clip(0, 1).round(6).repeat(each)})


def _remarks(
    maps: PlacedMaps, table: pd.DataFrame, plots: Comparison | None, zones: str | None
) -> list[Notice]:
    remarks, each = [], table.drop_duplicates("zone")
    if len(empty := each.zone[each.pixels == 0].tolist()):
        remarks.append(
            Notice(
                f"No data in {counted(len(empty), 'zone')} ({listed(empty)}): empty, no polygon, off the "
                "map or on pixels that were not unmixed. Their shares are left empty.",
                warning=True,
            )
        )
    gaps = each[(each.pixels > 0) & (each[_NO_DATA] >= _NOTABLE_GAP)].sort_values(_NO_DATA, ascending=False)
    if len(gaps):
        parts = [f"{gap:.0%} of zone {zone}" for zone, gap in zip(gaps.zone, gaps[_NO_DATA], strict=True)]
        text = (
            f"There is no data in {listed(parts, 4)}. Shares and hectares are of the ground with data alone."
        )
        remarks.append(Notice(text, warning=zones is not None))
    if maps.result.attrs.get("verdict") == "in_doubt":
        remarks.append(Notice("This result is in doubt; its report says why."))
    if plots is not None:
        remarks.append(
            Notice(
                f"Corrected by {counted(len(plots), 'plot')} of {plots.name}. The 90% intervals hold if the "
                "plots lie at random or regular places. A zone with few plots borrows from the rest, and "
                "gets a wider one."
            )
        )
    if table.basis.nunique() > 1:
        remarks.append(
            Notice("Only the endmembers with plots are corrected, so the shares need not sum to one.")
        )
    if len(modelled := table.endmember[table.basis == "model"].unique()):
        which = "" if plots is None else f" of {listed(list(map(repr, modelled)))}, for want of plots,"
        remarks.append(
            Notice(
                f"The 90% intervals{which} rest on the model alone. They cannot cover the bias from a "
                "library that does not suit the scene, or from a material that is missing. Only reference "
                "plots can: see --reference."
            )
        )
    return remarks
