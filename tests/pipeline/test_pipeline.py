"""Whole runs through `unmix`: inputs, libraries, rare materials and what is read."""

import dask.array
import numpy as np
import pytest

import tiledunmix
from tests.runs import OPTIONS, TaskLog, assert_identical, once_at, run, run_until
from tiledunmix.errors import InputError, UnmixingWarning
from tiledunmix.model.angles import angles
from tiledunmix.readers import Scene, random_pixels
from tiledunmix.simulation import Recipe, built_in_materials, simulate, write_scene
from tiledunmix.tiles import coupling
from tiledunmix.tiles.projection import Projection
from tiledunmix.workspace.checkpoints import Checkpoints, read_plan

pytestmark = pytest.mark.filterwarnings("ignore::tiledunmix.errors.UnmixingWarning")
MATERIALS = built_in_materials(3, 24)


def write_library(path, names=MATERIALS.names, spectra=MATERIALS.spectra):
    table = np.column_stack([MATERIALS.wavelength, *spectra])
    np.savetxt(path, table, delimiter=",", header=",".join(["wavelength", *names]), comments="")
    return path


def count_reads(monkeypatch, shape):
    reads, blocks = np.zeros(shape, int), Scene.blocks

    def counting(scene, window):
        reads[window.slices] += 1
        return blocks(scene, window)

    monkeypatch.setattr(Scene, "blocks", counting)
    return reads


def test_an_array_is_unmixed_on_the_current_client_and_returned_in_memory(two_workers):
    truth = simulate(3, 24, height=30, width=40, margin=0.2)
    with two_workers.as_current(), TaskLog(two_workers) as log, pytest.warns(UnmixingWarning) as warned:
        result = tiledunmix.unmix(truth.cube, quiet=True, **OPTIONS)
    assert log.by_worker("sweep-tiles")
    assert isinstance(result.abundance.data, np.ndarray)
    assert [str(each.message) for each in warned if each.category is UnmixingWarning] == result.warnings
    order = [angles(truth.spectra, spectrum[None]).argmin() for spectrum in result.spectra.values]
    np.testing.assert_allclose(
        result.abundance.transpose("y", "x", ...), truth.abundances[..., order], atol=0.1
    )


def test_a_dask_array_that_lives_on_the_cluster_is_projected(two_workers, tmp_path):
    cube = simulate(3, 24, height=30, width=40).cube
    run_until(
        "tiled sweeps", two_workers.persist(dask.array.from_array(cube, (10, 40, 24))), tmp_path, two_workers
    )
    assert sum(read_plan(str(tmp_path / "work.zarr")).pixels) == 30 * 40


@pytest.mark.slow
def test_the_cube_is_read_once_and_sampled_and_empty_tiles_are_never_swept(
    two_workers, tmp_path, monkeypatch
):
    cube = simulate(3, 24, height=400, width=250).cube
    cube[100:200] = np.nan
    np.save(tmp_path / "cube.npy", cube)
    monkeypatch.setattr(random_pixels, "SAMPLED_VALUES", 1)  # As if the scene were large.
    reads = count_reads(monkeypatch, (400, 250))
    run_until(
        "write", tmp_path / "cube.npy", tmp_path / "out", two_workers, tile_size=50, sweeps=2, burn_in=0
    )
    assert reads.min() == 1 and reads.max() == 2
    plan = read_plan(str(tmp_path / "out/work.zarr"))
    assert (len(plan.tiles), sum(plan.pixels)) == (30, 300 * 250)
    assert len(list(tmp_path.glob("out/work.zarr/projected/*/c.0.0"))) == 30


@pytest.mark.slow
@pytest.mark.parametrize("coupled", [coupling.DEFAULT_COUPLED_PIXELS, 1])
def test_a_material_that_the_sample_missed_is_found_by_one_refit(two_workers, monkeypatch, coupled):
    monkeypatch.setattr(coupling, "DEFAULT_COUPLED_PIXELS", coupled)
    spectra = built_in_materials(4, 24).spectra
    common = simulate(spectra=spectra[:3], height=60, width=50)
    cube, rng = common.cube.copy(), np.random.default_rng(0)
    cube[20:24, 10:14] = spectra[3] + rng.normal(0, common.noise_sd, (4, 4, 24))
    sample = Scene.sample

    def unlucky(scene, count, seed):
        drawn = sample(scene, count, seed)
        keep = (drawn.rows < 20) | (drawn.rows >= 24)
        return random_pixels.Sample(drawn.values[:, keep], drawn.rows[keep], drawn.columns[keep], 1.0)

    monkeypatch.setattr(Scene, "sample", unlucky)
    reads = count_reads(monkeypatch, (60, 50))
    result = tiledunmix.unmix(cube, client=two_workers, quiet=True, **OPTIONS | {"n_endmembers": "auto"})
    assert result.sizes["endmember"] == 4
    rare = angles(result.spectra.values, spectra[3:]).argmin()
    assert result.abundance[rare, 20:24, 10:14].min() > 0.9
    assert "rare material" in " ".join(result.notes)
    assert reads.max() == 3  # The sample, which reads all of a scene this small, and two projections.


@pytest.mark.slow
def test_tiles_that_were_searched_stream_without_another_read(two_workers, monkeypatch, tmp_path):
    cube = simulate(3, bands=24, height=60, width=50).cube
    cube[::7, ::9] = np.nan
    options = {"client": two_workers, "quiet": True, **OPTIONS, "n_endmembers": "auto"}
    tiledunmix.unmix(cube, output=tmp_path / "unsearched", coupled_pixels=600, **options)
    monkeypatch.setattr(coupling, "DEFAULT_COUPLED_PIXELS", 600)
    reads, stored, project = count_reads(monkeypatch, (60, 50)), set(), Projection._project
    monkeypatch.setattr(Projection, "_project", lambda self, tile: stored.add(tile) or project(self, tile))
    result = tiledunmix.unmix(cube, output=tmp_path / "searched", **options)
    assert len(stored) > len(result.coupled["tiles"]) and reads.max() == 2
    assert result.pixels == tiledunmix.open_result(tmp_path / "unsearched").pixels
    assert_identical(tmp_path / "searched", tmp_path / "unsearched")


@pytest.mark.slow
def test_known_spectra_are_held_fixed_and_the_others_are_named(scene, two_workers, tmp_path):
    library = write_library(tmp_path / "library.csv")
    known = {"library": library, "select": MATERIALS.names[2], "fix_endmembers": True, "name_from": library}
    result = tiledunmix.unmix(
        scene, client=two_workers, output=tmp_path / "out", quiet=True, **OPTIONS | known
    )
    assert result.endmember.values[0] == MATERIALS.names[2]
    np.testing.assert_allclose(result.spectra[0], MATERIALS.spectra[2], atol=1e-5)
    assert sorted(result.endmember.values) == sorted(MATERIALS.names)
    for entry in result.named_from:
        spectrum = MATERIALS.spectra[[MATERIALS.names.index(entry["endmember"])]]
        found = result.spectra.sel(endmember=[entry["endmember"]]).values
        assert entry["angle"] == pytest.approx(angles(found, spectrum)[0], abs=0.01)
    assert len(result.named_from) == 2

    write_library(library, spectra=MATERIALS.spectra * 1.01)
    with pytest.raises(InputError, match="--library holds other spectra"):
        run(scene, tmp_path / "out", two_workers, **known)


@pytest.mark.slow
def test_the_stated_confidence_in_a_library_reaches_the_prior(scene, two_workers, tmp_path):
    library, precisions = write_library(tmp_path / "library.csv"), []
    for deviation in (0.01, 0.1):
        run_until(
            "project", scene, tmp_path / f"{deviation}", two_workers, library=library, library_sd=deviation
        )
        work = str(tmp_path / f"{deviation}/work.zarr")
        fit = Checkpoints(work, read_plan(work), print).fit
        assert fit.names == list(MATERIALS.names)
        precisions.append(fit.sampler.prior.precision)
    assert (precisions[0] > precisions[1]).all()


def test_a_library_for_naming_is_checked_before_any_work(scene, two_workers, tmp_path):
    (tmp_path / "thermal.csv").write_text(
        "wavelength_nm,a\n" + "".join(f"{nm},0.5\n" for nm in range(8000, 8100, 10))
    )
    with TaskLog(two_workers) as log, pytest.raises(InputError, match="spans half"):
        run(scene, tmp_path / "out", two_workers, name_from=tmp_path / "thermal.csv")
    assert not log.finished


@pytest.mark.slow
def test_a_fault_of_the_input_that_a_worker_finds_is_still_one(two_workers, tmp_path):
    path = write_scene(tmp_path / "cube.tif", Recipe(30, 40), MATERIALS).scene

    def spoil():
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])

    with pytest.raises(InputError, match="cube.tif"):
        run(path, tmp_path / "out", two_workers, once_at("project", spoil))


def test_options_for_another_cluster_are_refused_with_a_client(scene, two_workers):
    with pytest.raises(InputError, match="--workers does not apply"):
        tiledunmix.unmix(scene, client=two_workers, workers=2)
    with pytest.raises(InputError, match="must be a running distributed.Client"):
        tiledunmix.unmix(scene, client="tcp://127.0.0.1:1")
