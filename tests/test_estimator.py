import pickle
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy.optimize import nnls
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from tests.commands import succeed
from tests.model.classes.small import labelled_scene
from tests.powders import MINERALS, powders
from tiledunmix import InputError, Unmixer, UnmixingWarning, calibrate, unmix
from tiledunmix.pipeline import local

pytestmark = pytest.mark.filterwarnings("ignore::tiledunmix.UnmixingWarning")
LINEAR, GRAINS = powders(300, intimate=False, noise=0.004), powders(20, weights=(3, 1.5, 1))
QUICK = {"chains": 1, "burn_in": 10, "sweeps": 30}
# These fit on two features. Two bands leave no error to measure, so unmixing needs three.
TWO_BANDS = (
    *(
        "check_estimators_overwrite_params",
        "check_estimators_fit_returns_self",
        "check_readonly_memmap_input",
    ),
    *("check_fit_idempotent", "check_fit_check_is_fitted", "check_n_features_in"),
)


def known(**options):
    return Unmixer(library=GRAINS.pure, fix_endmembers=True, **options)


def classes():
    scene = labelled_scene(bands=60, seen=False)
    library = pd.DataFrame(scene.library, columns=LINEAR.spectra.columns).assign(
        cover=[f"c{n}" for n in scene.labels]
    )
    return Unmixer(library=library, classes="cover", **QUICK), scene.cube.reshape(-1, 60)[:300]


def descendants(process):
    """Without the other tests' browser, which starts processes whenever it likes."""
    found = set()
    for child in process.children():
        with suppress(psutil.NoSuchProcess):
            if child.name() != "chromedriver":
                found |= {child, *descendants(child)}
    return found


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["scaled", "paper", "varied", "classes", "grains"])
def test_row_has_the_same_numbers_in_any_batch(kind, monkeypatch):
    monkeypatch.setattr(local, "_ROWS_IN_A_TASK", 200)
    unmixer, rows = Unmixer(3, model=kind, **QUICK), LINEAR.spectra.values
    if kind in ("classes", "grains"):
        unmixer, rows = (
            classes()
            if kind == "classes"
            else (known(mixing="intimate", **QUICK), powders(300).spectra.values)
        )
    before = descendants(psutil.Process())
    whole = unmixer.fit_transform(rows), *unmixer.transform_interval(rows)
    for chosen in ([0], [299], [257, 3, 3, 130], np.random.default_rng(0).permutation(300)):
        part = unmixer.transform(rows[chosen]), *unmixer.transform_interval(rows[chosen])
        np.testing.assert_array_equal(part, np.array(whole)[:, chosen])
    assert descendants(psutil.Process()) <= before


@pytest.mark.slow
def test_common_random_numbers_give_the_tiles_posterior(current_client):
    result = unmix(LINEAR.spectra, library=LINEAR.pure, fix_endmembers=True, chains=1, quiet=True)
    unmixer = Unmixer(like=result).fit(LINEAR.spectra[:1])
    mean, deviation = result.abundance.values[..., 0].T, result.abundance_sd.values[..., 0].T
    # 300 sweeps leave each mean an error of under a tenth of its deviation.
    assert np.std(unmixer.transform(LINEAR.spectra) - mean) < 0.2 * deviation.mean()
    assert unmixer.transform_sd(LINEAR.spectra).mean() == pytest.approx(deviation.mean(), rel=0.15)


def test_lone_samples_get_least_squares_and_intervals_that_hold():
    made, held = powders(8, intimate=False, noise=0.004), []
    for row, truth in enumerate(made.area):
        sample = made.spectra[row : row + 1]
        lower, upper = (unmixer := known(**QUICK).fit(sample)).transform_interval(sample)
        amounts = nnls(MINERALS.spectra.T, sample.values[0])[0]
        np.testing.assert_allclose(unmixer.transform(sample)[0], amounts / amounts.sum(), atol=0.01)
        assert (upper - lower).max() < 0.05
        held.append((lower <= truth) & (truth <= upper))
    assert np.mean(held) > 0.9 - 3 * np.sqrt(0.09 / 16)


def test_pipeline_pickle_clone_and_frames():
    model = make_pipeline(known(mixing="intimate", **QUICK), LinearRegression()).set_output(
        transform="pandas"
    )
    model = pickle.loads(pickle.dumps(clone(model).fit(GRAINS.spectra, GRAINS.area[:, 0])))
    np.testing.assert_allclose(model.predict(GRAINS.spectra), GRAINS.area[:, 0], atol=0.01)
    fractions = model[0].transform(GRAINS.spectra)
    assert fractions.index.equals(GRAINS.spectra.index) and tuple(fractions.columns) == MINERALS.names
    np.testing.assert_allclose(model[0].components_, MINERALS.spectra, atol=1e-3)
    np.testing.assert_allclose(model[0].inverse_transform(fractions), GRAINS.spectra, atol=0.006)


@pytest.mark.slow
def test_percent_go_in_and_come_out_and_names_come_from_a_library():
    unmixer = known(mixing="intimate", scale=100, **QUICK).fit(percent := 100 * GRAINS.spectra)
    np.testing.assert_allclose(fractions := unmixer.transform(percent), GRAINS.area, atol=0.01)
    np.testing.assert_allclose(unmixer.inverse_transform(fractions), percent, atol=0.6)
    blind = Unmixer(3, model="scaled", start="nfindr", name_from=GRAINS.pure, random_state=1, **QUICK)
    assert set(blind.fit(LINEAR.spectra).get_feature_names_out()) == set(MINERALS.names)


def test_bands_left_out_change_nothing_and_still_have_components():
    spectra = LINEAR.spectra.copy()
    spectra.iloc[:, 0] = 0.25
    unmixer = known(exclude="1340-1445", **QUICK).fit(spectra)
    assert len(unmixer.bands_used_) == 56
    np.testing.assert_allclose(unmixer.components_[:, 0], 0.25, atol=1e-3)
    np.testing.assert_allclose(unmixer.components_[:, 1:], MINERALS.spectra[:, 1:], atol=3e-3)
    spoiled = spectra.copy()
    spoiled.loc[:, 1340:1445] = 9.0
    np.testing.assert_array_equal(unmixer.transform(spoiled), unmixer.transform(spectra))


@pytest.mark.slow
def test_calibrated_result_gives_mass_and_its_spectra_back(current_client):
    result = unmix(GRAINS.spectra, library=GRAINS.pure, fix_endmembers=True, mixing="intimate", quiet=True)
    unmixer = Unmixer(like=calibrate(result, GRAINS.mass[:4])).fit(GRAINS.spectra)
    np.testing.assert_allclose(mass := unmixer.transform(GRAINS.spectra), GRAINS.mass, atol=0.02)
    np.testing.assert_allclose(unmixer.inverse_transform(mass), GRAINS.spectra, atol=0.006)


def test_doubts_are_warnings_and_faults_errors():
    with pytest.warns(UnmixingWarning, match="--mixing intimate"):
        unmixer = known(**QUICK).fit(GRAINS.spectra)
    with pytest.raises(InputError, match="2 columns, for 3 endmembers"):
        unmixer.inverse_transform(np.ones((1, 2)))
    with pytest.raises(InputError, match="other wavelengths"):
        unmixer.transform(GRAINS.spectra.iloc[:, ::-1])
    with pytest.raises(InputError, match="--endmembers takes"):
        Unmixer(1).fit(GRAINS.spectra)


@pytest.mark.slow
def test_scikit_learns_own_checks():
    outcomes = check_estimator(Unmixer(2, **QUICK), on_fail=None)
    failed = {each["check_name"]: str(each["exception"]) for each in outcomes if each["status"] == "failed"}
    assert len(outcomes) > 40 and set(failed) <= set(TWO_BANDS)
    assert all("2 usable bands are too few" in cause for cause in failed.values())


@pytest.mark.slow
def test_all_else_works_without_scikit_learn():
    script = """
import sys; sys.modules["sklearn"] = None
from tiledunmix import *
try:
    from tiledunmix import Unmixer
except ImportError as error:
    print(error, unmix.__name__)
"""
    assert "tiledunmix[sklearn]" in succeed(sys.executable, "-c", script).stdout
