"""A dataset with a variable for each band, as odc-stac and the Open Data Cube give."""

from collections.abc import Sequence

from tiledunmix.readers.band_names import is_band_name, only_count, place_in_spectrum, role_of
from tiledunmix.readers.formats.containers.attributes import TIME, matches
from tiledunmix.readers.formats.containers.variables import Variable, as_text
from tiledunmix.readers.wavelengths import wavelengths_in_names


def band_variables(variables: Sequence[Variable]) -> dict[str, Variable]:
    """By their names, and in the order of the spectrum. None unless there are several, and no cube."""
    numeric = [each for each in variables if each.dtype.kind in "biuf"]
    if any(len(_extent(each)) > 2 for each in numeric):
        return {}
    images = {each.name: each for each in numeric if len(each.shape) >= 2 and len(_extent(each)) == 2}
    described = [as_text(each.attributes.get("long_name")) for each in images.values()]
    # rioxarray numbers its variables, and keeps the bands' own names beside them.
    if only_count(sorted(images, key=lambda name: place_in_spectrum(name) or 0)) and all(described):
        images = dict(zip(described, images.values(), strict=True)) if len(set(described)) > 1 else images
    places = {name: place for name in images if (place := _place(name)) is not None}
    if len(places) < 2 or len({images[name].shape for name in places}) > 1:
        return {}
    shape = images[next(iter(places))].shape
    others = [name for name in images if role_of(name) and name not in places and images[name].shape == shape]
    return {name: images[name] for name in [*sorted(places, key=places.__getitem__), *others]}


def _extent(variable: Variable) -> list[int]:
    sizes = zip(variable.shape, variable.dimensions, strict=True)
    return [size for size, dimension in sizes if size > 1 and not matches(TIME, dimension)]


def _place(name: str) -> float | None:
    if is_band_name(name):
        return place_in_spectrum(name)
    centres = wavelengths_in_names([name])[0]
    return None if centres is None else float(centres[0])
