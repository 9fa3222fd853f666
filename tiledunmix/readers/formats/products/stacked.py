"""Several arrays read as one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tiledunmix.grid import Window
from tiledunmix.readers.limits import check_size
from tiledunmix.readers.source import Pixels, Source
from tiledunmix.readers.values.screening import as_float32


@dataclass(frozen=True)
class StackedPixels:
    """The bands of each layer in turn, or a choice of them."""

    layers: tuple[Pixels, ...]
    chosen: tuple[int, ...] | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        bands = sum(layer.shape[0] for layer in self.layers) if self.chosen is None else len(self.chosen)
        return bands, *self.layers[0].shape[1:]

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*(layer.dtype for layer in self.layers))

    @property
    def chunks(self) -> tuple[int, int]:
        return self.layers[-1].chunks

    def read(self, window: Window) -> np.ndarray:
        return self._join([layer.read(window) for layer in self.layers])

    def _join(self, layers: list[np.ndarray]) -> np.ndarray:
        values = np.concatenate(layers)
        return values if self.chosen is None else values[list(self.chosen)]


@dataclass(frozen=True)
class FlaggedPixels:
    """Values that are NaN where a second array, of as many bands or of one, holds one of some codes."""

    values: Pixels
    flags: Pixels
    codes: tuple[float, ...]
    dtype = np.dtype(np.float32)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.values.shape

    @property
    def chunks(self) -> tuple[int, int]:
        return self.values.chunks

    def read(self, window: Window) -> np.ndarray:
        stored = self.values.read(window)
        flags = stored if self.flags is self.values else self.flags.read(window)
        values = as_float32(stored)
        for code in self.codes:
            np.copyto(values, np.nan, where=flags == code)
        return values


def joined(group: Sequence[Source]) -> Source:
    """The bands of several sources on one grid, each with its own scale and nodata."""

    def by_band(values: Sequence[object]) -> np.ndarray:
        pairs = zip(values, group, strict=True)
        return np.concatenate([np.broadcast_to(np.asarray(value), each.band_count) for value, each in pairs])

    def if_all(values: Sequence[np.ndarray | None]) -> np.ndarray | None:
        return None if any(value is None for value in values) else by_band(values)

    first = group[0]
    shared_nodata = len({repr(each.nodata) for each in group}) == 1
    pixels = StackedPixels(tuple(each.pixels if shared_nodata else _blanked(each) for each in group))
    check_size(first.name, *pixels.shape)
    reasons = dict.fromkeys(reason for each in group for reason in each.bad_bands)
    names = tuple(name for each in group for name in each.band_names or ("",) * each.band_count)
    warnings = [text for each in group for text in each.warnings]
    if 0 < sum(each.wavelength is None for each in group) < len(group):
        warnings.append("Only some of the bands' files state a wavelength; none is used.")
    return Source(
        first.name,
        first.format,
        pixels,
        first.grid,
        tuple(location for each in group for location in each.files),
        first.variable,
        wavelength=if_all([each.wavelength for each in group]),
        fwhm=if_all([each.fwhm for each in group]),
        band_names=names if any(names) else (),
        bad_bands={why: by_band([each.bad_bands.get(why, False) for each in group]) for why in reasons},
        nodata=first.nodata if shared_nodata else (),
        valid_range=first.valid_range,
        gain=by_band([each.gain for each in group]),
        offset=by_band([each.offset for each in group]),
        radiance=next(filter(None, (each.radiance for each in group)), None),
        clouds=first.clouds,
        notes=list(dict.fromkeys(text for each in group for text in each.notes)),
        warnings=list(dict.fromkeys(warnings)),
    )


def _blanked(source: Source) -> Pixels:
    """One file's nodata may be a measurement in another."""
    return FlaggedPixels(source.pixels, source.pixels, source.nodata)
