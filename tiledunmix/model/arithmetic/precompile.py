"""Compiling a kernel before it is needed, by calling it."""

from collections.abc import Callable
from typing import NamedTuple

from tiledunmix.model.arithmetic.compiled import Compiled, awaits_caching


class Precompilation(NamedTuple):
    kernel: Compiled
    # A module's function that calls it, and any lesser kernels, with the types that a run gives them.
    call: Callable[[], None]

    @property
    def is_due(self) -> bool:
        """Whether calling it in another process would spare this one the work."""
        return awaits_caching(self.kernel)
