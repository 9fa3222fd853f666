"""Adding up the tiles' statistics, in an order that does not depend on which worker holds which tile.

Floating-point addition is not associative, so the sum follows one fixed binary tree over the tiles. A worker
adds the subtrees that it holds whole; a run of neighbouring tiles leaves it a logarithmic number of terms.
"""

import numpy as np


class TreeSum:
    def __init__(self) -> None:
        # (level, index) is the sum of the 2**level terms from index * 2**level on.
        self._subtrees: dict[tuple[int, int], np.ndarray] = {}

    def add(self, index: int, value: np.ndarray, level: int = 0) -> None:
        while (sibling := self._subtrees.pop((level, index ^ 1), None)) is not None:
            value, level, index = value + sibling, level + 1, index >> 1
        if (level, index) in self._subtrees:
            raise AssertionError("A tile was counted twice")
        self._subtrees[level, index] = value

    def merge(self, other: "TreeSum") -> None:
        for (level, index), value in other._subtrees.items():
            self.add(index, value, level)

    def __len__(self) -> int:
        return len(self._subtrees)

    def total(self, count: int) -> np.ndarray:
        """The sum, which must hold each of the terms 0 to `count` - 1 exactly once."""
        whole = [(level, (count >> level) - 1) for level in range(count.bit_length()) if count >> level & 1]
        if self._subtrees.keys() != set(whole):
            raise AssertionError("A tile was left out or counted twice")
        return sum((self._subtrees[node] for node in whole[1:]), self._subtrees[whole[0]])
