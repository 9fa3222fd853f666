"""The layouts in which MATLAB files hold a cube."""

import h5py
import numpy as np
import pytest
import scipy.io

from tests.readers.builders import canvas, mixtures, said, scene_of, values_of
from tiledunmix.errors import InputError

WAVELENGTH = np.linspace(420, 2400, 36)
CUBE, FRACTIONS = mixtures(WAVELENGTH, 13, 9)
DOWN, ALONG = CUBE.reshape(-1, 36, order="F").T, CUBE.reshape(-1, 36).T
SPECTRA = np.ones((36, 3))


def write_7_3(path, variables):
    def add(group, fields):
        for name, value in fields.items():
            if isinstance(value, dict):
                add(group.create_group(name), value)
            elif isinstance(value, str):
                group[name] = np.array([[ord(letter)] for letter in value], "u2")
                group[name].attrs["MATLAB_class"] = np.bytes_("char")
            else:
                group[name] = np.atleast_2d(value).T

    with h5py.File(path, "w", userblock_size=512) as file:
        add(file, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.fixture(params=[scipy.io.savemat, write_7_3], ids=["5", "7.3"])
def save(request, tmp_path):
    def write(**variables):
        request.param(tmp_path / "a.mat", variables)
        return tmp_path / "a.mat"

    return write


LAYOUTS = {
    "truth beside a matrix": {"Y": DOWN, "lines": 13.0, "cols": 9.0, "S_GT": FRACTIONS, "GT": SPECTRA.T},
    "HySUPP": {"Y": ALONG, "H": 13, "W": 9, "L": 36, "E": SPECTRA, "A": FRACTIONS.reshape(-1, 3).T},
    "H and W, down the columns": {"Y": DOWN, "H": 13, "W": 9},
    "nRow and nCol, along the rows": {"V": ALONG, "nRow": 13, "nCol": 9},
    "pixels by bands": {"X": DOWN.T, "Lines": 13, "Columns": 9, "XT": FRACTIONS.reshape(-1, 3)},
    "a vector of sizes": {"X": DOWN, "imgSize": [13, 9, 36]},
    "sizes from the abundances": {"Y": DOWN, "maps": FRACTIONS.transpose(2, 0, 1)},
    "sizes from the labels": {"Y": ALONG, "gt": FRACTIONS.argmax(axis=2)},
    "maps beside a cube": {"im": CUBE, "alphas": FRACTIONS, "rgb": CUBE[..., :3], "gt": FRACTIONS[..., 0]},
    "a cube named as abundances are": {"A": CUBE},
    "a cube that is also a matrix": {"im": CUBE, "Y": DOWN},
    "a cube, its matrix and its sizes": {"Y": DOWN, "im": CUBE, "H": 13, "W": 9},
    "bands first": {"cube": CUBE.transpose(2, 0, 1), "rows": 13, "cols": 9},
    "a matrix in a struct": {"data": {"Y": DOWN, "nr": 13, "nc": 9}, "nRow": 2, "nCol": 2},
    "a copy in a struct": {"cube": CUBE, "raw": {"cube": CUBE * 2}},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(save, layout):
    scene = scene_of(save(**LAYOUTS[layout]), window="1:12,2:9")
    assert np.array_equal(canvas(scene), CUBE[1:12, 2:]) and not scene.describe()["warnings"]


@pytest.mark.parametrize(("sizes", "order"), [(("nRow", "nCol"), "F"), (("H", "W"), "C")])
def test_the_order_of_a_square_image_follows_the_names_and_is_stated(save, sizes, order):
    square = CUBE[:9]
    scene = scene_of(save(Y=square.reshape(-1, 36, order=order).T, **dict.fromkeys(sizes, 9)))
    assert np.array_equal(canvas(scene), square) and "as is usual with these names" in said(scene)


def test_a_struct_gives_the_cube_and_its_wavelengths(save):
    path = save(hsi={"Data": CUBE, "truth": FRACTIONS, "info": {"wavelength": WAVELENGTH, "note": "field"}})
    scene = scene_of(path)
    assert np.array_equal(canvas(scene), CUBE) and np.allclose(scene.wavelength, WAVELENGTH)
    assert "variable `hsi.Data`" in said(scene) and "not read: `hsi.truth`" in said(scene)
    assert np.array_equal(values_of(path, variable="hsi.truth"), FRACTIONS)


def test_an_element_of_a_cell_can_be_chosen(tmp_path):
    dates = np.empty(2, object)
    dates[:] = [CUBE, CUBE * 2]
    scipy.io.savemat(tmp_path / "a.mat", {"dates": dates})
    with pytest.raises(InputError, match="--variable"):
        scene_of(tmp_path / "a.mat")
    assert np.array_equal(values_of(tmp_path / "a.mat", variable="dates{2}"), CUBE * 2)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"Y": DOWN, "Y_clean": DOWN, "nRow": 13, "nCol": 9}, "Choose one with --variable"),
        ({"hsi": CUBE[::2, ::2], "msi": CUBE[..., :4]}, "Choose one with --variable"),
        ({"Y": DOWN}, "needs its sizes"),
        ({"Y": DOWN, "nRow": 12, "nCol": 9}, "needs its sizes"),
        ({"S_GT": FRACTIONS, "M": SPECTRA}, "apart from abundances"),
    ],
)
def test_what_is_ambiguous_is_refused(save, variables, message):
    with pytest.raises(InputError, match=message):
        scene_of(save(**variables))


def test_abundances_under_another_name_are_a_warning(save):
    assert "sum to one" in said(scene_of(save(maps=FRACTIONS)), "warnings")


def test_a_mask_beside_its_sizes(save):
    flags = FRACTIONS[..., 0] > 0.5
    values = values_of(CUBE, mask=save(clouds=flags.astype("u1"), nRow=13, nCol=9))
    assert np.array_equal(np.isnan(values[..., 0]), flags)


@pytest.mark.parametrize(
    "sizes",
    [{"m": 13, "n": 9}, {"im_h": 13, "im_w": 9}, {"ImageHeight": 13, "ImageWidth": 9}, {"dims": [36, 13, 9]}],
)
def test_sizes_under_rarer_names(save, sizes):
    assert np.array_equal(values_of(save(Y=DOWN, **sizes)), CUBE)
