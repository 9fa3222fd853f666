"""Drawing pixels from all over a scene while reading little of it."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.grid import Window
from tiledunmix.readers.layout.parts import Part
from tiledunmix.readers.text import counted
from tiledunmix.readers.values.screening import Block

# A sample is chosen among about this many values (pixels × bands), and a smaller scene is read whole.
SAMPLED_VALUES = 64 * 2**20
_FLAGS_ADVICE = (
    " A mask leaves out all that is not zero. If it holds a provider's flags, have QA_PIXEL, SCL or Fmask in "
    "its name, or make a mask of zeros and ones from it."
)
_FEWEST_CELLS = 12
_CELL_PIXELS = 512
_GOLDEN_RATIO = (5**0.5 - 1) / 2
# Steps of the R2 sequence: the pixels below any threshold of it are evenly spread over the image.
_COLUMN_STEP, _ROW_STEP = 0.7548776662466927, 0.5698402909980532


@dataclass(frozen=True)
class Sample:
    values: np.ndarray  # (band, pixel) float32
    rows: np.ndarray  # on the canvas
    columns: np.ndarray
    valid_share: float  # of the canvas; an estimate, unless the scene was read whole


def spread_cells(parts: Sequence[Part], phase: float) -> Iterator[tuple[Part, Window]]:
    """Every cell of the canvas once, in an order whose every beginning is spread over the whole.

    A cell is the least that is worth reading from its file: a row, or whole chunks.
    """
    lattices = [_Lattice(part) for part in parts]
    ends = np.cumsum([lattice.count for lattice in lattices])
    total = int(ends[-1])
    for index in (int(phase * total) + step * _stride(total) for step in range(total)):
        owner = int(np.searchsorted(ends, index % total, side="right"))
        lattice = lattices[owner]
        yield parts[owner], lattice.cell(index % total - int(ends[owner]) + lattice.count)


def _stride(total: int) -> int:
    """Near the golden section, and with no factor in common with `total`, so that no cell comes twice."""
    stride = max(1, round(total * _GOLDEN_RATIO))
    while np.gcd(stride, total) != 1:
        stride += 1
    return stride


class _Lattice:
    def __init__(self, part: Part) -> None:
        self.part, crop = part, part.crop
        height, width = part.source.pixels.chunks
        if (height, width) == (1, 1):
            width = _ceil(part.source.grid.width, _ceil(part.source.grid.width, 2 * _CELL_PIXELS))
        width *= _ceil(_CELL_PIXELS, height * width)
        height *= max(1, _CELL_PIXELS // (height * min(width, crop.width)))
        self.shape = height, width
        self.first = crop.row // height, crop.column // width
        self.across = _ceil(crop.column + crop.width, width) - self.first[1]
        self.count = self.across * (_ceil(crop.row + crop.height, height) - self.first[0])

    def cell(self, index: int) -> Window:
        down, across = divmod(index, self.across)
        row, column = (self.first[0] + down) * self.shape[0], (self.first[1] + across) * self.shape[1]
        cell = Window(row, column, *self.shape).intersection(self.part.crop)
        assert cell is not None
        return cell.within(self.part.crop).shifted(self.part.window.row, self.part.window.column)


def _ceil(size: int, step: int) -> int:
    return -(-size // step)


def draw_sample(
    parts: Sequence[Part],
    blocks: Callable[[Window], Iterator[Block]],
    shape: tuple[int, int],
    count: int,
    seed: int,
) -> Sample:
    """`count` valid pixels, or all if there are no more. One seed gives one sample."""
    phase, shift = np.random.default_rng(seed).random(2)
    chosen = _Reservoir(count, shift, shape[1])
    wanted = max(SAMPLED_VALUES // parts[0].source.band_count, 2 * count)
    area = sum(part.window.size for part in parts)
    left_out: Counter[str] = Counter()
    seen = valid = fruitful_cells = 0
    cells = spread_cells(parts, phase) if area > wanted else ((part, part.window) for part in parts)
    for part, cell in cells:
        # Ground that an earlier part covers too is sampled with that part's cells, so that it counts once.
        earlier = [other.window for other in parts[: _index(parts, part)] if other.window.intersection(cell)]
        before = valid
        for block in blocks(cell):
            usable = block.valid & ~_inside(earlier, block.window)
            chosen.offer(block, usable)
            left_out.update(block.left_out)
            valid += int(usable.sum())
        seen += cell.size
        fruitful_cells += valid > before
        if seen >= wanted and valid >= max(count, wanted // 4) and fruitful_cells >= _FEWEST_CELLS:
            break
    if not valid:
        causes = ", ".join(f"{number:,} {reason}" for reason, number in left_out.items())
        raise InputError(
            f"There is no valid pixel: 0 of {counted(seen, 'pixel')} ({causes}). "
            "Check the input, --nodata, --mask and --window." + _FLAGS_ADVICE * ("masked" in left_out)
        )
    values, positions = chosen.result()
    rows, columns = np.divmod(positions, shape[1])
    return Sample(values, rows, columns, min(1.0, valid / seen * area / (shape[0] * shape[1])))


def _index(parts: Sequence[Part], part: Part) -> int:
    return next(index for index, other in enumerate(parts) if other is part)


def _inside(windows: Sequence[Window], frame: Window) -> np.ndarray:
    inside = np.zeros((frame.height, frame.width), bool)
    for window in windows:
        if shared := window.intersection(frame):
            inside[shared.within(frame).slices] = True
    return inside.ravel()


class _Reservoir:
    """Keeps the pixels of lowest rank. Rank depends on position alone, so the file's layout has no say."""

    def __init__(self, count: int, shift: float, width: int) -> None:
        self.count, self.shift, self.width = count, shift, width
        self.threshold = 1.0
        self.held = 0
        self.pieces: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def offer(self, block: Block, usable: np.ndarray) -> None:
        rows, columns = (axis.ravel() for axis in np.mgrid[block.window.slices])
        rank = (self.shift + rows * _ROW_STEP + columns * _COLUMN_STEP) % 1
        taken = np.flatnonzero(usable & (rank <= self.threshold))
        self.pieces.append((rank[taken], rows[taken] * self.width + columns[taken], block.values.T[taken]))
        self.held += len(taken)
        if self.held > 1.5 * self.count:
            self._thin()

    def _thin(self) -> None:
        ranks = np.concatenate([piece[0] for piece in self.pieces])
        self.threshold = np.partition(ranks, self.count - 1)[self.count - 1]
        for index, (rank, position, spectra) in enumerate(self.pieces):
            kept = rank <= self.threshold
            self.pieces[index] = rank[kept], position[kept], spectra[kept]
        self.held = self.count

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        ranks, positions, spectra = (np.concatenate(column) for column in zip(*self.pieces, strict=True))
        self.pieces = []
        best = np.lexsort((positions, ranks))[: self.count]
        order = best[np.argsort(positions[best])]
        return np.ascontiguousarray(spectra[order].T), positions[order]
