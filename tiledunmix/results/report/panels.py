"""Maps of any size and shape, brought down to images of a bounded size and a legible shape."""

import io
import math
import zlib
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from tiledunmix.grid import Window, split
from tiledunmix.monitor import colours
from tiledunmix.results.stored import UNEXPLAINED, read_part

# Pixels in one image, and in all the images of one kind. Even pure noise then leaves the page under 10 MB.
_LARGE = 450_000, 2_700_000
_SMALL = 250_000, 1_300_000
_LONGEST_UNFOLDED = 2.5
_READ_AT_ONCE = 1024
_MARK = 0.8, 0.0, 0.1


@dataclass(frozen=True)
class Layout:
    """How a map becomes an image: one pixel in `step` each way, and a long strip cut into `pieces`."""

    shape: tuple[int, int]
    step: int

    @classmethod
    def fitting(cls, shape: tuple[int, int], pixels: int) -> "Layout":
        step = max(math.isqrt(math.prod(shape) // pixels), 1)
        while math.prod(-(-side // step) for side in shape) > pixels:
            step += 1
        return cls(shape, step)

    @property
    def pieces(self) -> int:
        aspect = max(self.shape) / min(self.shape)
        return round(math.sqrt(aspect)) if aspect > _LONGEST_UNFOLDED else 1

    @property
    def tall(self) -> bool:
        return self.shape[0] > self.shape[1]

    def sample(self, array: Any) -> np.ndarray:
        """Zarr and Dask arrays give this up chunk by chunk."""
        return read_part(array, slice(None, None, self.step), slice(None, None, self.step))

    def fold(self, values: np.ndarray) -> np.ndarray:
        """Put the pieces of a strip side by side, with a gap of NaN between them."""
        if self.pieces == 1:
            return values
        if not self.tall:
            values = values.swapaxes(-1, -2)
        length, width = -(-values.shape[-2] // self.pieces), values.shape[-1]
        pitch = width + max(width // 20, 1)
        folded = np.full((*values.shape[:-2], length, pitch * (self.pieces - 1) + width), np.nan, np.float32)
        for index in range(self.pieces):
            piece = values[..., index * length : (index + 1) * length, :]
            folded[..., : piece.shape[-2], index * pitch : index * pitch + width] = piece
        return folded if self.tall else folded.swapaxes(-1, -2)

    def caption(self) -> str:
        sentences = []
        if self.pieces > 1:
            order = "left to right" if self.tall else "top to bottom"
            sentences.append(f"The strip is cut into {self.pieces} pieces, which follow from {order}.")
        if self.step > 1:
            sentences.append(f"Each point stands for {self.step} × {self.step} pixels.")
        return " ".join(sentences)


@dataclass(frozen=True)
class Panel:
    """One image: (row, column) values on a ramp between two limits, or (row, column, 3) with no ramp."""

    values: np.ndarray
    ramp: colours.Ramp | None
    limits: tuple[float, float] = (0, 1)

    def png(self) -> bytes:
        """Transparent where there is no data."""
        low, high = self.limits
        missing = np.isnan(self.values)
        scaled = np.clip(np.nan_to_num((self.values - low) / (high - low)), 0, 1)
        levels = np.rint(scaled * (colours.LEVELS - 1)).astype(np.uint8)
        if self.ramp is None:
            opaque = np.where(missing.any(axis=2), np.uint8(0), np.uint8(255))
            image = Image.fromarray(np.dstack([colours.GREYS.table()[:, 0][levels], opaque]))
        else:
            levels[missing] = colours.LEVELS
            image = Image.fromarray(levels)
            image.putpalette(self.ramp.table().tobytes() + b"\0\0\0")
            image.info["transparency"] = colours.LEVELS
        file = io.BytesIO()
        image.save(file, "png", compress_type=zlib.Z_RLE)  # Fast, and the smallest on noisy maps.
        return file.getvalue()


def marks_of_unexplained(maps: Container[str], residual: Mapping[str, Any]) -> tuple[str, float]:
    """The map that shows them, and from which value on. Results before format 3 have only the rmse."""
    return (UNEXPLAINED, 1.0) if UNEXPLAINED in maps else ("rmse", residual["threshold"])


def make_panels(
    name: str, array: Any, threshold: float, palette: Sequence[str]
) -> tuple[Sequence[Panel], Layout]:
    """The images of a map, of the "quicklook", or of the "unexplained" pixels, which reach `threshold`."""
    each, together = _LARGE if name in ("abundance", "quicklook") else _SMALL
    layout = Layout.fitting(array.shape[-2:], min(each, together // math.prod(array.shape[:-2])))
    if name == "unexplained":
        return [Panel(layout.fold(_flags(array, threshold, layout)), colours.FLAGS)], layout
    values = layout.fold(layout.sample(array))
    if name == "quicklook":
        stretched = []
        for channel in values:
            low, high = _limits(channel, 1, 99)
            stretched.append(np.clip((channel - low) / (high - low), 0, 1) ** 0.7)
        return [Panel(np.dstack(stretched), None)], layout
    if name == "brightness":
        return [Panel(values, colours.GREYS, _limits(values, 0.5, 99.5))], layout
    if name == "rmse":
        median, high = _limits(values, 50, 99.5)
        # A residual of plain noise should look pale.
        return [Panel(values, colours.RESIDUALS, (0, max(high, 4 * median)))], layout
    limits = (0.0, _limits(values, 0, 99.5)[1] if name == "abundance_sd" else 1.0)
    ramps = map(colours.endmember_ramp, palette)
    return [Panel(layer, ramp, limits) for layer, ramp in zip(values, ramps, strict=True)], layout


def composite_panel(abundances: Sequence[Panel], palette: Sequence[str]) -> Panel:
    blended = colours.blend(np.stack([panel.values for panel in abundances]), palette)
    return Panel(np.where(blended[..., 3:], blended[..., :3] / np.float32(255), np.float32("nan")), None)


def marked_panel(quicklook: Any, places: list[list[int]]) -> tuple[Panel, Layout]:
    """The scene in pale grey, with a red mark at each (row, column)."""
    layout = Layout.fitting(quicklook.shape[-2:], _SMALL[0])
    grey = layout.sample(quicklook).mean(axis=0)
    low, high = _limits(grey, 1, 99)
    channels = np.stack([0.45 + 0.55 * np.clip((grey - low) / (high - low), 0, 1)] * 3)
    reach = math.isqrt(grey.size) // 100  # A mark must stay visible when the browser shrinks the image.
    for row, column in np.array(places) // layout.step:
        rows, columns = (slice(max(place - reach, 0), place + reach + 1) for place in (row, column))
        channels[:, rows, columns] = np.reshape(_MARK, (3, 1, 1))
    return Panel(np.dstack(list(layout.fold(channels))), None), layout


def _limits(values: np.ndarray, *percentiles: float) -> tuple[float, float]:
    """Two percentiles of the finite values, moved apart if they are equal."""
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, percentiles).tolist() if finite.size else (0.0, 1.0)
    if high > low:
        return low, high
    margin = abs(low) / 100 or 1.0
    return low - margin, high + margin


def _flags(rmse: Any, threshold: float, layout: Layout) -> np.ndarray:
    """1 near every pixel at or over the threshold: sampling would miss a small group."""
    flags = np.where(np.isnan(layout.sample(rmse)), np.float32("nan"), np.float32(0))
    # A mark must stay visible when the browser shrinks the image.
    reach = range(math.isqrt(flags.size) // 200 + 1)
    for window in split(Window(0, 0, *layout.shape), (_READ_AT_ONCE, _READ_AT_ONCE)):
        rows, columns = np.nonzero(read_part(rmse, *window.slices) >= threshold)
        rows, columns = (rows + window.row) // layout.step, (columns + window.column) // layout.step
        for down in reach:
            for across in reach:
                flags[np.maximum(rows - down, 0), np.maximum(columns - across, 0)] = 1
    return flags
