"""Products that are delivered as a file for each band, each opened as one source.

A provider's module has two functions. `place_of` tells from a file's name which product it belongs to, and
which layer it is; the layer of the metadata is None. `read` gives what that product declares.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files
from tiledunmix.readers.band_names import key_of, role_of
from tiledunmix.readers.delivered import hls, landsat, sentinel2
from tiledunmix.readers.delivered.product import RASTER_EXTENSIONS, Product, damaged, raster_at
from tiledunmix.readers.layout.band_files import join_band_files
from tiledunmix.readers.sensors import SENSORS
from tiledunmix.readers.source import Source
from tiledunmix.readers.text import listed
from tiledunmix.readers.values.quality import flags_named
from tiledunmix.readers.values.scaling import holds_counts


@dataclass
class Delivery:
    """What the user has named of one product."""

    product: Product
    whole: bool = False
    layers: dict[str, str] = field(default_factory=dict)  # by their files


class Deliveries(list[Delivery]):
    """The products that an item is the first to name. A folder may hold several."""


def gather_products(items: Sequence[Any]) -> list[Any]:
    """`Deliveries` in the place of each product's folder, metadata or files. Other items stay."""
    gathered, deliveries = list(items), dict[str, Delivery]()
    for position, item in enumerate(items):
        if not (named := _named_by(item) if isinstance(item, str) else []):
            continue
        new = [home for _, _, home, _ in named if home not in deliveries]
        for file, read, home, layer in named:
            if home not in deliveries:
                with files.reading(home):
                    deliveries[home] = Delivery(read(home))
            deliveries[home].whole |= layer is None
            if layer and files.name_of(file).endswith(RASTER_EXTENSIONS):
                deliveries[home].layers[file] = layer
        gathered[position] = Deliveries(deliveries[home] for home in dict.fromkeys(new))
    return gathered


def _named_by(location: str) -> list[tuple[str, Callable[[str], Product], str, str | None]]:
    """A file, or each in a folder, with the reader of its product, that product's place, and its layer."""
    with files.reading(location):
        is_folder = files.is_directory(location)
        inside = [storage.join(location, name) for name in storage.names_in(location)] if is_folder else []
        return [
            (file, provider.read, place[0], place[1])
            for file in inside or [location]
            for provider in (landsat, sentinel2, hls)
            if (place := provider.place_of(file))
        ]


def open_product(delivery: Delivery, open_file: Callable[[str], Source], masked: bool) -> Source:
    """`masked` says that the user has given a mask."""
    product, name = delivery.product, storage.redact(delivery.product.name)
    layers, warnings = _contents(product) if delivery.whole and product.contents else (delivery.layers, [])
    bands = {file: layer for file, layer in layers.items() if not _role(product, layer)}
    flags = {file: layer for file, layer in layers.items() if flags_named(layer)}
    if not bands:
        raise InputError(
            f"{name} has no band of reflectance among its files ({listed([*layers.values()]) or 'none'}). "
            "Unpack the whole product, and name its folder."
        )
    opened = [_declared(open_file(file), product, layer) for file, layer in (bands | flags).items()]
    source, *others = join_band_files(opened)
    if others:
        raise InputError(f"The bands of {name} do not cover the same ground. Download the product again.")
    if passed := [layer for file, layer in layers.items() if file not in bands | flags]:
        source.notes.append(
            f"Passed over as no reflectance of the ground: {listed([*dict.fromkeys(passed)])}."
        )
    if not flags and not masked:
        warnings += _unflagged(product)
    if product.metadata:
        source.files += (product.metadata,)
    source.name, source.format = name, f"{product.kind} ({opened[0].format})"
    source.sensor, source.product = product.sensor, bool(product.declared)
    source.warnings += [*product.warnings, *warnings]
    return source


def _contents(product: Product) -> tuple[dict[str, str], list[str]]:
    layers = {
        file: layer
        for layer, stems in product.contents.items()
        for stem in stems
        if (file := raster_at(stem))
    }
    lacking = [layer for layer in product.contents if layer not in layers.values() and not role_of(layer)]
    return layers, [f"The product lacks the files of {listed(lacking, 12)}."] * bool(lacking)


def _role(product: Product, layer: str) -> str | None:
    band = SENSORS[product.sensor].band(layer)
    return role_of(layer) or (band.role if band else "unknown")


def _declared(source: Source, product: Product, layer: str) -> Source:
    if source.band_count != 1:
        raise InputError(
            f"{source.name} has {source.band_count} bands, but is named as one band of a product. Rename it."
        )
    source.band_names = (layer,)
    if not (band := SENSORS[product.sensor].band(layer)):
        return source
    declared = product.declared.get(key_of(layer))
    if product.metadata and not declared:
        raise damaged(product.metadata, f"it has no scale for {layer}")
    source.wavelength = np.array([declared and declared.centre or band.centre], float)
    source.fwhm = np.array([band.width], float)
    # Fractions under a product's name have been converted since.
    if holds_counts(source):
        source.nodata = tuple({*source.nodata, *product.nodata})
        if declared and (product.metadata or np.all(source.gain == 1)):
            source.gain, source.offset = declared.gain, declared.offset
    return source


def _unflagged(product: Product) -> list[str]:
    layer = next(filter(flags_named, product.contents), None)
    if layer and any(map(raster_at, product.contents[layer])):
        return [
            f"Clouds and shadows are not masked, since the product's {layer} is not among the files named. "
            "Name the product's folder, or give that file with --mask."
        ]
    return []
