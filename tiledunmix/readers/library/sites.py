"""Members from the scene itself: its pixels under labelled points and polygons."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.layout.polygons import points_in
from tiledunmix.readers.library.labels import (
    MOST_MEMBERS,
    UNLABELLED,
    Labels,
    as_label,
    choose_labels,
    identifiers,
)
from tiledunmix.readers.library.members import Members
from tiledunmix.readers.library.spectra import distinct
from tiledunmix.readers.scene import Scene
from tiledunmix.readers.text import counted, listed
from tiledunmix.readers.vectors import Features

# A thinned site is tried at more pixels than its share, and at least at a few, since some hold no data.
_SPARE, _FEWEST_TRIED = 2, 8
_SLIVER = 1e-6  # of a pixel: what rounding leaves of a shared edge
_TESTED_TOGETHER = 2**20


def members_under(features: Features, column: str, select: Sequence[str], scene: Scene) -> Members:
    import shapely

    name, columns = features.name, {key: list(map(as_label, cells)) for key, cells in features.fields.items()}
    labels = choose_labels(name, columns, {}, column, select)
    titles = identifiers(columns) or [f"site {number}" for number in range(1, len(labels.codes) + 1)]
    shapes = shapely.intersection(features.geometries, shapely.box(0, 0, scene.grid.width, scene.grid.height))
    # A polygon that only touches the scene's edge leaves a line there.
    on_scene = ~shapely.is_empty(shapes) & (
        (shapely.area(shapes) > _SLIVER) | (shapely.area(features.geometries) <= _SLIVER)
    )
    sites = np.flatnonzero((labels.codes >= 0) & on_scene)
    if not len(sites):
        raise InputError(f"No site of {name} lies on the scene. Check that it is this scene's, and its CRS.")
    if len(sites) > MOST_MEMBERS:
        raise InputError(
            f"{name} has {len(sites):,} sites on the scene; the limit is {MOST_MEMBERS:,} members. Thin the "
            "sites, or pick fewer classes with --select."
        )
    sizes = np.maximum(shapely.area(shapes[sites]), shapely.get_num_geometries(shapes[sites]))
    tried = np.maximum(_SPARE * _shares(np.ceil(sizes).astype(int), labels.codes[sites]), _FEWEST_TRIED)
    steps = np.sqrt(sizes / tried).clip(1) if sizes.sum() > _SPARE * MOST_MEMBERS else np.ones(len(sites))
    places = [_pixels_in(shape, step, scene) for shape, step in zip(shapes[sites], steps, strict=True)]
    site = np.repeat(sites, [len(pixels) for pixels in places])
    spots = np.concatenate(places)
    values, on_canvas = scene.spectra_at(spots)

    valid = np.flatnonzero(np.isfinite(values).all(axis=1))
    usable, contested = _each_once(valid, on_canvas[valid], labels.codes[site[valid]])
    cause = "its sites lie off the scene, on pixels without data, or under sites of another class"
    labels.check_all_have_members(name, labels.codes[site[usable]], cause)
    kept = usable[_thinned(site[usable], labels.codes)]
    giving = counted(len(set(site[kept])), "site")
    notes = [f"The members are {counted(len(kept), 'pixel')} of the scene, under {giving} of {name}."]
    if len(kept) < len(usable) or steps.max() > 1:
        notes.append(f"The sites cover more than {MOST_MEMBERS:,} pixels, so the larger are thinned evenly.")
    for reason, lost in (
        ("having no label", np.flatnonzero(labels.codes == UNLABELLED)),
        ("lying off the scene", np.setdiff1d(np.flatnonzero(labels.codes >= 0), sites)),
        ("lying on nodata or masked pixels", np.setdiff1d(sites, site[valid])),
    ):
        if len(lost):
            which = listed([titles[index] for index in lost], 3)
            notes.append(f"Left out for {reason}: {counted(len(lost), 'site')} ({which}).")
    if contested:
        notes.append(f"Left out for lying under sites of different classes: {counted(contested, 'pixel')}.")
    names = distinct([f"{titles[site[at]]}, row {spots[at, 0]}, column {spots[at, 1]}" for at in kept])
    spectra, measured = values[kept].astype(np.float64), np.ones(len(scene.bands), bool)
    return Members(
        labels.classes, tuple(names), labels.codes[site[kept]], spectra, measured, notes + labels.notes
    )


def members_at(
    name: str, places: np.ndarray, codes: np.ndarray, labels: Labels, scene: Scene, notes: list[str]
) -> Members:
    """From pixels that each have a class, as an index among those of `labels`."""
    order, classes = np.argsort(codes, kind="stable"), np.arange(len(labels.classes))
    cause = "its pixels lie off the scene, are mixed with other classes, or have no data"
    labels.check_all_have_members(name, codes, cause)
    tried = order[_thinned(codes[order], classes)]
    values = scene.spectra_at(places[tried])[0]
    valid = np.isfinite(values).all(axis=1)
    kept = tried[valid]
    labels.check_all_have_members(name, codes[kept], cause)
    notes = [
        f"The members are {counted(len(kept), 'pixel')} of the scene, under the classes of {name}.",
        *notes,
    ]
    if len(tried) < len(codes):
        notes.append(
            f"The classes cover more than {MOST_MEMBERS:,} pixels, so the larger are thinned evenly."
        )
    if not valid.all():
        notes.append(f"Left out for being nodata or masked: {counted(np.sum(~valid), 'pixel')}.")
    names = tuple(f"{labels.classes[codes[at]]}, row {places[at, 0]}, column {places[at, 1]}" for at in kept)
    spectra, measured = values[valid].astype(np.float64), np.ones(len(scene.bands), bool)
    return Members(labels.classes, names, codes[kept], spectra, measured, notes + labels.notes)


def _shares(sizes: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """How many members each site may give: one, then equal shares for classes, and in each for its sites."""
    shares, classes = np.ones(len(sizes), int), np.unique(codes)
    wanted = np.array([np.sum(sizes[codes == code] - 1) for code in classes])
    for code, room in zip(classes, _levelled(wanted, MOST_MEMBERS - len(sizes)), strict=True):
        shares[codes == code] += _levelled(sizes[codes == code] - 1, room)
    return shares


def _levelled(wanted: np.ndarray, room: int) -> np.ndarray:
    """Equal shares of `room`, where what the modest do not want goes to the others."""
    shares = np.zeros(len(wanted), int)
    for served, index in enumerate(np.argsort(wanted, kind="stable")):
        shares[index] = min(wanted[index], room // (len(wanted) - served))
        room -= shares[index]
    return shares


def _pixels_in(shape: Any, step: float, scene: Scene) -> np.ndarray:
    """Row and column of pixels, about `step` apart, whose centres a site holds; else of the one it is in."""
    import shapely

    found = [np.empty((0, 2))]
    for part in shapely.get_parts(shapely.get_parts(shape)):
        inside = _centres_in(part, step) if part.area else []
        if not any(map(len, inside)):
            is_line = shapely.get_dimensions(part) == 1
            marks = shapely.segmentize(part, 0.5) if is_line else shapely.point_on_surface(part)
            inside = [np.floor(shapely.get_coordinates(marks)[:, ::-1])]
        found += inside
    # A point on the far edge belongs to the last pixel.
    return np.unique(np.minimum(np.concatenate(found).astype(int), np.subtract(scene.grid.shape, 1)), axis=0)


def _centres_in(polygon: Any, step: float) -> list[np.ndarray]:
    left, top, right, bottom = polygon.bounds
    rows, columns = (
        np.floor(np.arange(math.floor(low) + step / 2, high + 0.5, step))
        for low, high in ((top, bottom), (left, right))
    )
    found = []
    for some in np.array_split(rows, 1 + len(rows) * len(columns) // _TESTED_TOGETHER):
        row, column = np.nonzero(points_in([polygon], columns + 0.5, some[:, None] + 0.5, edges=False))
        found.append(np.column_stack([some[row], columns[column]]))
    return found


def _each_once(indices: np.ndarray, on_canvas: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, int]:
    """The first index of each pixel that only one class claims, and the count of those that several do."""
    _, first, pixel = np.unique(on_canvas, axis=0, return_index=True, return_inverse=True)
    contested = np.unique(pixel[codes != codes[first][pixel]])
    return indices[np.sort(np.delete(first, contested))], len(contested)


def _thinned(site: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Positions in `site`, which is in rising order, that spread each site's share over its pixels."""
    sites, starts, sizes = np.unique(site, return_index=True, return_counts=True)
    shares = _shares(sizes, codes[sites])
    return np.concatenate(
        [
            start + (2 * np.arange(share) + 1) * size // (2 * share)
            for start, size, share in zip(starts, sizes, shares, strict=True)
        ]
    )
