"""Masks: polygons, and rasters whose nonzero pixels are left out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, Window
from tiledunmix.readers import files
from tiledunmix.readers.formats.products.stacked import StackedPixels
from tiledunmix.readers.layout.polygons import Polygons
from tiledunmix.readers.source import Pixels, Source, values_at
from tiledunmix.readers.values.quality import CloudPixels, flags_named
from tiledunmix.readers.values.screening import LARGEST_VALUE, as_float32, missing

MaskInput = Source | Polygons

ALPHA = "alpha"
_NOT_A_FLAG = "not a flag of cloud"
# EMIT's water flag is left out, since water is a material; so is its aggregate flag, which includes water.
_OBSCURING_FLAG = re.compile(r"(cloud|cirrus|spacecraft).*flag", re.IGNORECASE)
_THRESHOLD_FLAG = re.compile(r"(dilated[ _])?cloud[ _]flag", re.IGNORECASE)
EMIT_FILL = -9999.0


def as_mask(source: Source) -> Source:
    """Settle which bands and values of a raster mean "masked". Its notes say so, and nothing else."""
    source.notes = []
    alpha = source.bad_bands.get(ALPHA, np.zeros(source.band_count, bool))
    source.bad_bands = {ALPHA: alpha} if alpha.any() and not alpha.all() else {}
    if source.bad_bands:
        source.notes.append(
            "The mask's alpha band masks nothing, and where it is transparent neither do the rest."
        )
    source.nodata = tuple(float(value) for value in source.nodata if 0 < abs(value) < LARGEST_VALUE)
    if source.nodata:
        values = ", ".join(f"{value:g}" for value in source.nodata)
        source.notes.append(f"The mask declares {values} as nodata, which masks nothing.")
    if (counted := emit_flags(source.band_names)).any():
        source.bad_bands[_NOT_A_FLAG] = ~counted
        source.nodata += (EMIT_FILL,)
        names = np.array(source.band_names)[counted]
        source.notes.append(f"The mask's flags that count: {', '.join(names)}.")
    return source


def as_cloud_mask(source: Source) -> Source | None:
    """A provider's quality layer, known by its name or its file's; of a stack, its quality layers."""
    found = {band: flags for band, name in enumerate(source.band_names) if (flags := flags_named(name))}
    if not found and source.band_count == 1 and (flags := flags_named(files.name_of(source.name))):
        found = {0: flags}
    if not found:
        return None
    layers = tuple(CloudPixels.of(source, band, flags, source.nodata) for band, flags in found.items())
    notes = [f"The mask's {flags.name} counts where it marks {flags.meaning}." for flags in found.values()]
    pixels = StackedPixels(layers)
    return replace(source, pixels=pixels, clouds=pixels, band_names=(), bad_bands={}, nodata=(), notes=notes)


def obscuring(names: Sequence[str]) -> np.ndarray:
    return np.array([bool(_OBSCURING_FLAG.search(name)) for name in names], bool)


def emit_flags(names: Sequence[str]) -> np.ndarray:
    """Which layers hide the ground, if these are the layers of EMIT's mask, in any format."""
    counted = obscuring(names)
    if any("spectf" in name.lower() for name, flag in zip(names, counted, strict=True) if flag):
        # The older flags are thresholds on brightness, which take desert and snow for cloud.
        counted &= [not _THRESHOLD_FLAG.fullmatch(name) for name in names]
    return counted


@dataclass(frozen=True)
class GapPixels:
    """One where a map has no value."""

    values: Pixels
    dtype = np.dtype(np.uint8)
    chunks = (1, 1)

    @property
    def shape(self) -> tuple[int, int, int]:
        return 1, *self.values.shape[1:]

    def read(self, window: Window) -> np.ndarray:
        return np.isnan(self.values.read(window)[:1]).astype(self.dtype)


@dataclass(frozen=True)
class Mask:
    source: Source
    # The mask's row and column at the cube's first pixel; None if map positions relate the two.
    origin: tuple[int, int] | None

    def flags(self, masked: Source, window: Window) -> np.ndarray:
        """Which pixels of a window of the cube are masked. Those beyond the mask's edges are not."""
        if self.origin is None:
            positions = _positions(masked, window)
            return self._raised(values_at(self.source.pixels, *self.source.locate(*positions)))
        flags = np.zeros((window.height, window.width), bool)
        wanted = window.shifted(*self.origin)
        if shared := wanted.intersection(self.source.grid.window):
            flags[shared.within(wanted).slices] = self._raised(self.source.pixels.read(shared))
        return flags

    def _raised(self, values: np.ndarray) -> np.ndarray:
        """Where a mask has no data it says nothing, as beyond its edges."""
        raised = values != 0
        if not self.source.nan_masks:
            raised &= ~missing(as_float32(values), self.source.nodata)
        for ignored in self.source.bad_bands.values():
            raised[ignored] = False
        if (alpha := self.source.bad_bands.get(ALPHA)) is not None:
            raised &= values[alpha].all(axis=0)
        return np.asarray(raised.any(axis=0))


def _positions(masked: Source, window: Window) -> tuple[np.ndarray, np.ndarray, object]:
    if masked.swath is not None and masked.swath.positions is not None:
        longitude, latitude = masked.swath.positions.read(window)
        return longitude, latitude, masked.swath.grid.crs
    return *masked.grid.centres(window), masked.grid.crs


def masks_for(
    masked: Source, masks: Sequence[MaskInput], canvas: Grid | None, place: Window
) -> tuple[Mask, ...]:
    """The masks that bear on one input, which fills `place` on a canvas that a mask may have the shape of."""
    found = []
    for mask in masks:
        if isinstance(mask, Polygons):
            if drawn := mask.drawn_on(masked, place):
                found.append(Mask(drawn, (0, 0)))
        elif mask.swath is not None and masked.swath is not None:
            if (
                mask.grid == masked.grid
                and mask.map_grid.position_of(masked.map_grid) == mask.map_grid.window
            ):
                found.append(Mask(mask, (0, 0)))
        elif mask.map_grid.transform is None or masked.map_grid.transform is None:
            found.append(_by_shape(mask, canvas, place))
        elif masked.swath is not None and masked.swath.positions is None:
            raise InputError(
                f"{masked.name} gives no longitude and latitude for its pixels, so {mask.name} cannot be "
                "laid on it. Give a mask with the rows and columns of the swath and no georeferencing."
            )
        elif aligned := mask.grid.position_of(masked.grid):
            if aligned.intersection(mask.grid.window):
                found.append(Mask(mask, (aligned.row, aligned.column)))
        elif mask.map_grid.footprint(masked.map_grid).intersection(mask.map_grid.window):
            found.append(Mask(mask, None))
    return tuple(found)


def _by_shape(mask: Source, canvas: Grid | None, place: Window) -> Mask:
    if canvas is None:
        raise InputError(f"The inputs are on different grids, so the mask {mask.name} must be georeferenced.")
    if mask.grid.shape != canvas.shape:
        raise InputError(
            f"The mask {mask.name} has {mask.grid.height} × {mask.grid.width} pixels and the cube "
            f"{canvas.height} × {canvas.width}. Give a mask of the whole cube's size, or georeference both."
        )
    return Mask(mask, (place.row, place.column))
