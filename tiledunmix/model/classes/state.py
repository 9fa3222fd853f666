"""The parameters, the sufficient statistics and the prior of the class model.

Checkpoints and results store flattened parameters, so the order of their fields is part of the format.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tiledunmix.model.arithmetic.flat import flatten, unflatten


class Parameters(NamedTuple):
    """One draw. From a flat trace, each field has the trace's leading dimensions too."""

    variance: Any  # the scale of the error
    log_brightness: Any
    log_brightness_sd: Any
    set_weights: np.ndarray  # of the sets of classes
    size_weights: np.ndarray  # (classes in the set, members in the pixel)
    member_weights: np.ndarray  # each class's sum to one
    # A by-product, which no draw depends on: each member's share of the scene in the last sweep.
    cover: np.ndarray

    def flat(self) -> np.ndarray:
        return flatten(self)


class Statistics(NamedTuple):
    """Sums over pixels."""

    pixels: Any
    misfit: Any  # weighted by the draw that makes Student's t a normal
    log_brightness: Any
    log_brightness_squared: Any
    by_set: np.ndarray  # (set, members in the pixel)
    by_member: np.ndarray
    cover: np.ndarray  # by member

    def flat(self) -> np.ndarray:
        return flatten(self)


class Prior(NamedTuple):
    """The `imagined` shares are of the scene's pixels, so that the prior counts in a scene of any size.

    The model is never exact, and counts alone would feed on its errors: a class that helps to absorb the
    misfit gets common, and is then used more.
    """

    imagined_sets: float = 0.1
    imagined_members: float = 0.5
    imagined_brightness: float = 1.0
    # Scenes hold shade, and so are darker than their libraries.
    log_brightness: float = -0.15
    log_brightness_sd: float = 0.3
    # Each member in a pixel has a shade of its own. Set from the scene's error, which it grows with.
    log_shade_sd: float = 0.0
    freedom: float = 6.0  # of the error's Student's t
    dimensions: float = 1.0  # how many independent ones the error counts as
    least_variance: float = 0.0


@dataclass(frozen=True)
class Layout:
    """The members' classes, and the sets of classes that a pixel's slots can hold."""

    labels: np.ndarray
    slots: int

    @cached_property
    def class_sizes(self) -> np.ndarray:
        return np.bincount(self.labels)

    @property
    def classes(self) -> int:
        return len(self.class_sizes)

    @cached_property
    def sets(self) -> np.ndarray:
        """As bits."""
        bits = np.arange(1, 1 << self.classes)
        return bits[np.bitwise_count(bits) <= self.slots]

    @cached_property
    def set_numbers(self) -> np.ndarray:
        """By bits. Sets that cannot be, the empty one among them, share the number after the last."""
        numbers = np.full(1 << self.classes, len(self.sets), np.uint32)
        numbers[self.sets] = np.arange(len(self.sets))
        return numbers

    @cached_property
    def holds(self) -> np.ndarray:
        """(set, class)"""
        return self.sets[:, None] >> np.arange(self.classes) & 1

    @cached_property
    def set_sizes(self) -> np.ndarray:
        return self.holds.sum(axis=1)

    @cached_property
    def ways(self) -> np.ndarray:
        """(classes, members): the ways to fill that many slots so that they hold just those classes."""
        counts = range(self.slots + 1)

        def onto(classes: int, members: int) -> int:
            return sum(
                (-1) ** k * math.comb(classes, k) * (classes - k) ** members for k in range(classes + 1)
            )

        return np.array([[math.comb(self.slots, m) * onto(n, m) for m in counts] for n in counts], float)

    def by_class(self, by_member: np.ndarray) -> np.ndarray:
        """Sums along the last axis."""
        return by_member @ (self.labels[:, None] == np.arange(self.classes))

    def within_class(self, by_member: np.ndarray) -> np.ndarray:
        """Shares of each class's sum. Equal ones where that is zero."""
        by_member = by_member + np.finfo(np.float32).tiny
        return by_member / np.bincount(self.labels, by_member)[self.labels]

    def parameters(self, vector: np.ndarray) -> Parameters:
        members, sizes = self.labels.shape, (self.slots + 1,) * 2
        return Parameters._make(unflatten(vector, ((), (), (), self.sets.shape, sizes, members, members)))

    def statistics(self, vector: np.ndarray) -> Statistics:
        members, by_set = self.labels.shape, (len(self.sets), self.slots + 1)
        return Statistics._make(unflatten(vector, ((), (), (), (), by_set, members, members)))
