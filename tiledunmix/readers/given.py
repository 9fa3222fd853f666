"""What the user names as inputs and masks."""

import json
import os
from dataclasses import dataclass
from typing import Any, NamedTuple

from tiledunmix.errors import InputError
from tiledunmix.readers import files
from tiledunmix.readers.formats import is_sidecar
from tiledunmix.readers.formats.containers.memory import labels_token
from tiledunmix.readers.limits import MAX_FILES
from tiledunmix.readers.options import ReadOptions
from tiledunmix.readers.stamps import digest_of


@dataclass(frozen=True)
class Given:
    """What a scene remembers of how it was asked for. It holds no array."""

    inputs: tuple[str | None, ...]  # None for an array
    masks: tuple[str | None, ...]
    options: str  # The other reading options that were given, as JSON.
    labels: str  # A digest of the arrays' coordinates and attributes.


class Named(NamedTuple):
    """Each file and array that the user means, and the options to read them by."""

    inputs: list[Any]
    masks: list[Any]
    options: ReadOptions

    @classmethod
    def of(cls, inputs: Any, options: ReadOptions) -> "Named":
        return cls(items_of(inputs), items_of(options.mask) if options.mask else [], options)

    def given(self) -> Given:
        inputs, masks = (
            tuple(item if isinstance(item, str) else None for item in items)
            for items in (self.inputs, self.masks)
        )
        options = {name: value for name, value in self.options.to_json().items() if value is not None}
        options.pop("mask", None)
        labels = digest_of(*filter(None, map(labels_token, (*self.inputs, *self.masks))))
        return Given(inputs, masks, json.dumps(options, sort_keys=True), labels)


def items_of(inputs: Any) -> list[Any]:
    items: list[Any] = []
    for item in inputs if isinstance(inputs, list | tuple) else [inputs]:
        items += files.expand(item) if isinstance(item, str | os.PathLike) else [item]
    if not items:
        raise InputError("No input was given. Name a cube, or several to form a mosaic.")
    if len(items) > MAX_FILES:
        raise InputError(
            f"There are {len(items):,} inputs; the limit is {MAX_FILES:,}. Unmix them in groups."
        )
    # A glob also finds what GIS software leaves beside a raster, and both a header and its binary.
    return [item for item in items if not (isinstance(item, str) and is_sidecar(item))] or items
