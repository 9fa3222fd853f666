"""The scenes on which class fractions are scored, and the two peers."""

import csv
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

import tiledunmix
from tiledunmix.simulation import built_in_materials

# Chances of one, two and three classes in a mixture; its range of brightness; its noise.
CLASSES_IN_A_PIXEL, BRIGHTNESS, NOISE = (0.3, 0.45, 0.25), (0.7, 1.1), 0.002
# The bands that EMIT's own unmixing leaves out, in nm.
EMIT_GAPS = ((0, 440), (1310, 1490), (1770, 2050), (2440, 2880))
# Least and most fraction, least and most shade, most rmse; -9999 sets no limit.
MESMA_DEFAULTS = {"constraints": [-0.05, 1.05, 0.0, 0.8, 0.025, -9999, -9999], "fusion_value": 0.007}
MESMA_BEST = {"constraints": [-0.05, 1.05, 0.0, 0.8, -9999, -9999, -9999], "fusion_value": 0.002}


@dataclass(frozen=True)
class Labelled:
    spectra: np.ndarray  # (member, band), as reflectance
    classes: np.ndarray  # each member's name for its class
    sites: np.ndarray  # members of one site are near copies
    wavelength: np.ndarray

    def take(self, rows):
        return Labelled(self.spectra[rows], self.classes[rows], self.sites[rows], self.wavelength)

    @property
    def names(self):
        return np.unique(self.classes)

    def write(self, path):
        with path.open("w", newline="") as file:
            table = csv.writer(file)
            table.writerow(["name", "class", *self.wavelength])
            for number, (label, spectrum) in enumerate(zip(self.classes, self.spectra, strict=True)):
                table.writerow([f"member {number}", label, *spectrum.round(6)])
        return path


@dataclass(frozen=True)
class Case:
    cube: np.ndarray  # (y, x, band)
    fractions: np.ndarray  # (y, x, class), in the order of the library's names; NaN where unknown
    library: Labelled


def _data(name):
    return (
        Path(os.environ.get("TILEDUNMIX_DATA") or sys.exit("Set TILEDUNMIX_DATA; see CONTRIBUTING.md."))
        / name
    )


def _table(name):
    with _data(name).open(encoding="latin1", newline="") as file:
        return list(csv.DictReader(file))


def berlin(level):
    scene, reference = (
        tiledunmix.open_cube(_data("scenes/berlin.hdr")),
        np.load(_data("scenes/berlin_reference.npz")),
    )
    classes = np.array([row[level] for row in _table("libraries/berlin/library_berlin.csv")])
    spectra = np.fromfile(_data("libraries/berlin/library_berlin.sli"), "<f8").reshape(len(classes), -1)
    prefix = "" if level == "level_1" else "fine_"
    fractions = reference[f"{prefix}fractions"][..., np.argsort(reference[f"{prefix}names"])]
    cube = scene.values / (10_000 if scene.max() > 100 else 1)
    return Case(
        cube, fractions, Labelled(spectra / 10_000, classes, np.arange(len(classes)), scene.wavelength.values)
    )


def santa_barbara():
    """Rock counts as soil, and artificial turf as paved."""
    header = _data("libraries/santa_barbara/roberts2017_urban.hdr").read_text("latin1")
    lists = {
        key.strip(): re.split(r"\s*,\s*", text.strip())
        for key, text in re.findall(r"(?m)^([\w ]+)=\s*\{([^}]*)\}", header)
    }
    rows = {row["Name"].strip(): row for row in _table("libraries/santa_barbara/roberts2017_urban.csv")}
    classes, sites = np.array(
        [(rows[name]["Level_2"].lower(), rows[name]["Polygon_Unit_ID"]) for name in lists["spectra names"]]
    ).T
    classes[classes == "rock"], classes[classes == "turf"] = "soil", "paved"
    spectra = np.fromfile(_data("libraries/santa_barbara/roberts2017_urban.sli"), "<f4").reshape(
        len(sites), -1
    )
    good = np.array(lists["bbl"], int) > 0
    return Labelled(
        spectra[:, good] / 10_000, classes, sites, 1000 * np.array(lists["wavelength"], float)[good]
    )


def berlin_from_santa_barbara():
    """A library from other ground and other sensors, on the bands that it shares with the scene."""
    case, far = berlin("level_1"), santa_barbara()
    order, wavelength = np.argsort(far.wavelength), case.library.wavelength
    shared = np.abs(wavelength[:, None] - far.wavelength).min(axis=1) < 8
    spectra = [np.interp(wavelength[shared], far.wavelength[order], each[order]) for each in far.spectra]
    merged = {"gv": "vegetation", "npv": "vegetation", "paved": "impervious", "roof": "impervious"}
    classes = np.array([merged.get(name, name) for name in far.classes])
    return Case(
        case.cube[..., shared],
        case.fractions,
        Labelled(np.array(spectra), classes, far.sites, wavelength[shared]),
    )


def emit(all_bands=False):
    rows = _table("libraries/emit/convex_hull__n_dims_4_unmix_library.csv")
    columns = [
        column
        for column in rows[0]
        if re.fullmatch(r"[\d.]+", column) and (all_bands or is_clear(float(column)))
    ]
    spectra = np.array([[row[column] for column in columns] for row in rows], float)
    return Labelled(
        spectra, np.array([row["level_1"] for row in rows]), np.arange(len(rows)), np.array(columns, float)
    )


def is_clear(wavelength):
    return not any(low < wavelength < high for low, high in EMIT_GAPS)


def made_up(members=30, bands=30):
    """For a trial that needs no data."""
    materials, rng = built_in_materials(3, bands), np.random.default_rng(0)
    labels = np.arange(members) % 3
    bends = rng.normal(0, 0.05, (members, 4)) @ np.cos(np.outer(np.arange(4), np.linspace(0, np.pi, bands)))
    return Labelled(
        materials.spectra[labels] * np.exp(bends),
        np.array(materials.names)[labels],
        np.arange(members),
        materials.wavelength,
    )


def mix(ground, pixels, rng):
    """Spectra as (pixel, band), and their fractions."""
    count = len(ground.names)
    sizes = rng.choice(len(CLASSES_IN_A_PIXEL), (pixels, 1), p=CLASSES_IN_A_PIXEL) + 1
    present = rng.permuted(np.tile(np.arange(count), (pixels, 1)), axis=1) < sizes
    fractions = present * rng.standard_exponential(present.shape)
    fractions /= fractions.sum(axis=1, keepdims=True)
    values = NOISE * rng.standard_normal((pixels, len(ground.wavelength)), np.float32)
    amounts = (fractions * rng.uniform(*BRIGHTNESS, (pixels, 1))).astype(np.float32)
    for label, name in enumerate(ground.names):
        values += amounts[:, [label]] * rng.choice(
            ground.spectra[ground.classes == name].astype(np.float32), pixels
        )
    return values, fractions


def split_case(spectra, seed, shape=(30, 50)):
    """Half of the sites are the library, and only the others are in the scene."""
    rng, sites = np.random.default_rng(seed), np.unique(spectra.sites)
    known = np.isin(spectra.sites, rng.choice(sites, len(sites) // 2, replace=False))
    values, fractions = mix(spectra.take(~known), shape[0] * shape[1], rng)
    return Case(values.reshape(*shape, -1), fractions.reshape(*shape, -1), spectra.take(known))


def some_of_each(library, most, rng):
    return library.take(
        np.concatenate(
            [rng.permutation(np.flatnonzero(library.classes == name))[:most] for name in library.names]
        )
    )


def mesma(pixels, library, settings):
    """The `mesma` package on one core, with models of one and two members and shade. Fractions sum to one."""
    for alias in (int, float):  # It predates their removal.
        vars(np).setdefault(alias.__name__, alias)
    from mesma.core.mesma import MesmaCore, MesmaModels

    models = MesmaModels()
    models.setup(library.classes)
    spectra = pixels.T[:, None].clip(max=1), library.spectra.T.clip(max=1)
    choices = models.return_look_up_table(), models.em_per_class
    _, fractions, *_ = MesmaCore().execute(*spectra, *choices, log=lambda *_, **__: None, **settings)
    # A pixel that no model fits has no answer, and is given equal shares.
    fractions = fractions[:-1, 0].T.clip(0) + 1e-9
    return fractions / fractions.sum(axis=1, keepdims=True)


def monte_carlo_nnls(pixels, library, runs=20, members=10):
    """Mean and deviation, as EMIT describes its product: unit spectra, and other members in each run."""
    rng, answers = np.random.default_rng(0), []
    pixels = pixels / np.linalg.norm(pixels, axis=1, keepdims=True)
    for _ in range(runs):
        drawn = some_of_each(library, members, rng)
        basis, design = np.linalg.qr(drawn.spectra.T / np.linalg.norm(drawn.spectra, axis=1))
        amounts = np.array([nnls(design, target, maxiter=3000)[0] for target in pixels @ basis]) + 1e-12
        answers.append(
            amounts @ (drawn.classes[:, None] == library.names) / amounts.sum(axis=1, keepdims=True)
        )
    return np.mean(answers, axis=0), np.std(answers, axis=0)
