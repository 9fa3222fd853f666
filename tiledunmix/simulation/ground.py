"""What a landscape is made of: classes, the sites of each that lie in the scene, and a library of others."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.library import Library
from tiledunmix.readers.library.labels import choose_labels, faults_of, plain
from tiledunmix.readers.text import listed
from tiledunmix.simulation.patches import MODES, variation_modes
from tiledunmix.simulation.picking import LEAST_ANGLE, on_shared_bands, well_apart
from tiledunmix.simulation.recipe import DEFAULT_ENDMEMBERS, Materials, Recipe

MOST_SITES = 6  # of one class in a scene
MADE_UP_SITES, MADE_UP_SPECTRA = 12, 5  # for each built-in material, and for each of its sites
# How far made-up spectra stray: degrees (rms), and the deviation of the logarithm of their brightness.
BETWEEN_SITES, WITHIN_A_SITE = (3.0, 0.1), (1.0, 0.04)


class Site(NamedTuple):
    """Spectra of one class from one place, which are much alike."""

    names: list[str]
    spectra: np.ndarray  # (spectrum, band)


Classes = dict[str, list[Site]]


@dataclass(frozen=True)
class Ground:
    scene: Classes  # the rare classes last
    library: Classes  # sites that are not in the scene
    wavelength: np.ndarray  # nm


def mean_spectrum(sites: list[Site]) -> np.ndarray:
    return np.mean([site.spectra.mean(axis=0) for site in sites], axis=0)


def members(classes: Classes) -> list[tuple[str, str, np.ndarray]]:
    """Each spectrum's name, class and values."""
    return [
        (name, label, spectrum)
        for label, sites in classes.items()
        for site in sites
        for name, spectrum in zip(site.names, site.spectra, strict=True)
    ]


def made_up_sites(materials: Materials) -> Classes:
    """Varieties of each material. They stand in for a library, so no scene's seed changes them."""
    classes: Classes = {}
    for name, spectrum in zip(materials.names, materials.spectra, strict=True):
        random = np.random.default_rng(list(name.encode()))
        classes[name] = [
            Site(
                [f"{name} {site}-{number + 1}" for number in range(MADE_UP_SPECTRA)],
                _varieties(centre, MADE_UP_SPECTRA, *WITHIN_A_SITE, random),
            )
            for site, centre in enumerate(_varieties(spectrum, MADE_UP_SITES, *BETWEEN_SITES, random), 1)
        ]
    return classes


def built_in_ground(materials: Materials, recipe: Recipe) -> Ground:
    assert materials.wavelength is not None
    if len(set(materials.names)) < len(materials.names):
        raise InputError("--select names a material twice. Select each once.")
    return _divided(made_up_sites(materials), materials.wavelength, recipe)


def library_ground(
    library: Library,
    column: str,
    recipe: Recipe,
    *,
    sites: str | None = None,
    select: tuple[str, ...] = (),
    count: int | None = None,
    bands: int | None = None,
) -> Ground:
    """The classes that `select` names, or else `count` of those in `column`, on the library's own scale."""
    labels = choose_labels(library.name, library.columns(), faults_of(library), column, select)
    if any(group.wavelength is None for group in library.groups):
        raise InputError(f"{library.name} has no wavelengths, which a landscape needs. Add them to it.")
    spectra, usable, wavelength = on_shared_bands(library, bands)
    assert wavelength is not None
    names, places, classes = library.names, _places(library, sites), {}
    for code, label in enumerate(labels.classes):
        rows: dict[str | int, list[int]] = {}
        for row in np.flatnonzero(usable & (labels.codes == code)).tolist():
            rows.setdefault(places[row] or row, []).append(row)
        classes[label] = [Site([names[row] for row in own], spectra[own].clip(0)) for own in rows.values()]

    lacking = [label for label in classes if len(classes[label]) < 2]
    classes = {label: classes[label] for label in classes if label not in lacking}
    count = len(select) or count or min(DEFAULT_ENDMEMBERS, max(len(classes), 2))
    if lacking and len(classes) < count:
        raise InputError(
            f"{library.name} has fewer than two {'sites' if sites else 'spectra'} of "
            f"{listed(list(map(repr, lacking)))}. A class needs one for the scene and one for its library. "
            "Add some, or choose other classes with --select."
        )
    if len(classes) < count:
        raise InputError(
            f"{library.name} gives {len(classes)} different classes, of {count} needed. "
            f"{'Select each class once' if select else 'Lower -n'}."
        )
    if len(classes) > count:
        classes = _drawn(library.name, classes, count, recipe.seed)
    return _divided(classes, wavelength, recipe)


def _places(library: Library, column: str | None) -> list[str]:
    """Each spectrum's site, or "" where it is a site of its own."""
    if column is None:
        return [""] * len(library.names)
    columns, faults = library.columns(), faults_of(library)
    titles = [column] if column in columns else [title for title in columns if plain(title) == plain(column)]
    if len(titles) != 1:
        raise InputError(
            f"{library.name} has no column {column!r} for --sites. Choose from: {listed(list(columns), 20)}."
        )
    if titles[0] in faults:
        raise InputError(faults[titles[0]])
    return columns[titles[0]]


def _drawn(name: str, classes: Classes, count: int, seed: int) -> Classes:
    labels, means = list(classes), np.array([mean_spectrum(sites) for sites in classes.values()])
    chosen = well_apart(means, np.ones(len(means), bool), count, seed)
    if len(chosen) < count:
        raise InputError(
            f"Found {len(chosen)} suitable classes in {name}, of {count} needed. Name them with --select; "
            f"without it, only classes whose means are at least {LEAST_ANGLE:g} degrees apart are taken."
        )
    return {labels[index]: classes[labels[index]] for index in chosen}


def _divided(classes: Classes, wavelength: np.ndarray, recipe: Recipe) -> Ground:
    """At least half of each class's sites are kept for the library. A rare class shows only one."""
    random, scene, library = np.random.default_rng(recipe.seed), {}, {}
    for index, (label, sites) in enumerate(classes.items()):
        shown = min(len(sites) // 2, MOST_SITES) if index < len(classes) - recipe.rare else 1
        order = random.permutation(len(sites))
        scene[label], library[label] = ([sites[k] for k in sorted(part)] for part in np.split(order, [shown]))
    return Ground(scene, library, wavelength)


def _varieties(
    spectrum: np.ndarray, count: int, degrees: float, brightness_sd: float, random: np.random.Generator
) -> np.ndarray:
    bends = random.standard_normal((count, MODES)) @ variation_modes(spectrum[None], degrees, random)[0]
    return np.clip((spectrum + bends) * random.lognormal(0, brightness_sd, (count, 1)), 0, 1)
