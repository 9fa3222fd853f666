"""The canvas cut into tiles, numbered row by row. A tile's number keys its random streams and its arrays."""

from dataclasses import dataclass

from tiledunmix.grid import Window


@dataclass(frozen=True)
class Tiling:
    shape: tuple[int, int]
    tile_shape: tuple[int, int]

    @property
    def across(self) -> int:
        return -(-self.shape[1] // self.tile_shape[1])

    @property
    def count(self) -> int:
        return self.across * -(-self.shape[0] // self.tile_shape[0])

    @property
    def tile_pixels(self) -> int:
        return self.window(0).size

    def window(self, number: int) -> Window:
        height, width = self.tile_shape
        row, column = number // self.across * height, number % self.across * width
        return Window(row, column, min(height, self.shape[0] - row), min(width, self.shape[1] - column))
