import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tiledunmix.model.options import MOST_ENDMEMBERS
from tiledunmix.monitor.colours import SHADES, SPARE, blend, choose_colours, lightness
from tiledunmix.simulation.materials import MATERIALS, material_spectrum

# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
SIGHT = {
    "normal": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
EVERY_COLOUR = sorted({*SPARE, *itertools.chain(*SHADES.values())})
WAVELENGTH = np.linspace(400, 2500, 100)
LANDSAT = np.array([482.0, 562, 655, 865, 1609, 2201])


def cielab(colour, sight):
    channels = np.array(list(bytes.fromhex(colour[1:]))) / 255
    linear = np.where(channels > 0.04045, ((channels + 0.055) / 1.055) ** 2.4, channels / 12.92)
    xyz = TO_XYZ @ np.clip(np.dot(SIGHT[sight], linear), 0, 1) / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def spectra_of(materials, wavelength=WAVELENGTH):
    return np.array([material_spectrum(material, wavelength) for material in materials])


def unnamed(spectra, wavelength=WAVELENGTH):
    return choose_colours([f"endmember {number}" for number in range(len(spectra))], spectra, wavelength)


@pytest.mark.parametrize("sight", SIGHT)
def test_any_two_colours_can_be_told_apart(sight):
    colours = [cielab(colour, sight) for colour in EVERY_COLOUR]
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(colours, 2)) > 15


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.sampled_from([*SHADES, "?"]), st.sampled_from(list(MATERIALS))), min_size=1))
def test_any_endmembers_get_different_ones_of_those_colours(pairs):
    names, materials = zip(*(pairs * MOST_ENDMEMBERS)[:MOST_ENDMEMBERS], strict=True)
    colours = choose_colours(names, spectra_of(materials), WAVELENGTH)
    assert len(set(colours) & set(EVERY_COLOUR)) == MOST_ENDMEMBERS


@pytest.mark.parametrize(
    ("cover", "names"),
    [
        ("vegetation", ["GV", "pv_2", "Trees", "low vegetation", "GreenVeg", "red maple", "green panel"]),
        ("dry vegetation", ["NPV", "non-photosynthetic vegetation", "Dry_Long_Grass", "dead leaves"]),
        ("soil", ["SOIL", "bare ground", "sand3"]),
        ("water", ["water", "Lake"]),
        ("snow", ["snow", "ice"]),
        ("paved", ["Impervious", "asphalt", "street", "pavement"]),
        ("roof", ["roof", "red clay tiles", "green roof"]),
        ("shade", ["shade", "tree shadow"]),
    ],
)
def test_a_name_outranks_a_spectrum(cover, names):
    other = spectra_of(["water" if cover == "vegetation" else "grass"])
    assert {choose_colours([name], other, WAVELENGTH)[0] for name in names} == {SHADES[cover][0]}


@pytest.mark.parametrize("wavelength", [WAVELENGTH, LANDSAT])
@pytest.mark.parametrize("scale", [1, 10_000])
def test_a_spectrum_suggests_its_cover_in_any_units(wavelength, scale):
    covers = {"grass": "vegetation", "dry grass": "dry vegetation", "concrete": "paved", "roof tile": "roof"}
    covers |= {name: name for name in ("soil", "water", "snow")}
    colours = unnamed(scale * spectra_of(covers, wavelength), wavelength)
    assert colours == [SHADES[cover][0] for cover in covers.values()]


def test_minerals_and_bands_without_wavelengths_suggest_nothing():
    minerals = ["kaolinite", "olivine", "gypsum", "pyroxene", "chlorite", "jarosite"]
    assert unnamed(spectra_of(minerals)) == list(SPARE[:6])
    assert unnamed(spectra_of(["grass", "water"]), None) == list(SPARE[:2])
    assert unnamed(np.zeros((2, 3)), np.array([8000.0, 9000, 10_000])) == list(SPARE[:2])
    beside_grass = ["kaolinite", "grass"]
    assert choose_colours(beside_grass, spectra_of(beside_grass), WAVELENGTH)[0] == SPARE[0]


def test_varieties_get_shades_of_one_colour_in_the_order_of_their_brightness():
    colours = unnamed(spectra_of(["grass"]) * np.array([[0.8], [1], [0.6]]))
    assert set(colours) <= set(SHADES["vegetation"])
    assert np.argsort([lightness(colour) for colour in colours]).tolist() == [2, 0, 1]


def test_a_blend_weighs_colours_by_fractions_and_is_clear_without_data():
    fractions = np.array([[[1, 0.25, np.nan]], [[0, 0.75, np.nan]]])
    expected = [[255, 0, 40, 255], [64, 150, 10, 255], [0, 0, 0, 0]]
    assert blend(fractions, ["#ff0028", "#00c800"]).tolist() == [expected]
