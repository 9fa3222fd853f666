"""Runs from and to S3, on a server on loopback with made-up credentials."""

import io
import shutil
import subprocess

import numpy as np
import pytest
import rasterio.shutil
import s3fs
import xarray as xr
from moto.server import ThreadedMotoServer
from rasterio.crs import CRS

from tests.commands import invoke, succeed
from tests.runs import assert_identical, command, run, scripted_kills
from tests.systems import KILLED
from tiledunmix import open_result
from tiledunmix.errors import InputError
from tiledunmix.simulation import Recipe, built_in_materials, simulate, write_scene
from tiledunmix.storage import names_in

pytestmark = pytest.mark.slow
KEY, SECRET = "made-up-key", "made-up-secret"


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    """The server's file system. The environment leads every command to it, and to nothing else."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint, nothing = (
        f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        tmp_path_factory.mktemp("aws") / "none",
    )
    settings = {
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": endpoint,
        "FSSPEC_S3_ENDPOINT_URL": endpoint,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(nothing),
        "AWS_SHARED_CREDENTIALS_FILE": str(nothing),
        "NO_PROXY": "127.0.0.1",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setenv(name, value)
        system = s3fs.S3FileSystem(key=KEY, secret=SECRET, endpoint_url=endpoint, use_listings_cache=False)
        system.mkdir("bucket")
        yield system
    server.stop()


def test_a_cog_on_s3_is_unmixed_to_s3_across_a_kill(s3, two_workers, tmp_path):
    plain = write_scene(tmp_path / "plain.tif", Recipe(40, 40, margin=0.2), built_in_materials(3, 24)).scene
    rasterio.shutil.copy(plain, tmp_path / "cube.tif", driver="COG")
    s3.put_file(tmp_path / "cube.tif", "bucket/cube.tif")
    words = command("s3://bucket/cube.tif", "s3://bucket/out", workers=1, checkpoint_seconds=0)

    killed = subprocess.run(
        words, env=scripted_kills(tmp_path / "kills", all="write-tiles"), capture_output=True
    )
    assert killed.returncode == KILLED, killed.stderr
    resumed = succeed(*words, "--debug")
    assert "Resuming the unfinished run from sweep 12" in resumed.stderr

    s3.get("bucket/out/", f"{tmp_path}/fetched/", recursive=True)
    run(tmp_path / "cube.tif", tmp_path / "local", two_workers)
    assert_identical(tmp_path / "fetched", tmp_path / "local")
    assert names_in(tmp_path / "fetched") == names_in(tmp_path / "local")
    written = [path.read_bytes() for path in (tmp_path / "fetched").rglob("*") if path.is_file()]
    for content in (*written, killed.stderr, resumed.stderr.encode(), resumed.stdout.encode()):
        assert KEY.encode() not in content and SECRET.encode() not in content


def test_a_zarr_cube_on_s3_is_unmixed_to_s3_with_tiles_spilled_locally(
    s3, two_workers, tmp_path, monkeypatch
):
    monkeypatch.setattr("tiledunmix.tiles.holding.tile_allowance", lambda *_: 0)
    cube = simulate(3, 24, height=40, width=20).cube.astype(np.float32)
    xr.Dataset({"cube": (("y", "x", "band"), cube)}).to_zarr(tmp_path / "cube.zarr", zarr_format=2)
    s3.put(f"{tmp_path}/cube.zarr/", "bucket/cube.zarr/", recursive=True)
    run("s3://bucket/cube.zarr", "s3://bucket/from-zarr", two_workers)
    s3.get("bucket/from-zarr/", f"{tmp_path}/fetched/", recursive=True)
    run(tmp_path / "cube.zarr", tmp_path / "local", two_workers)
    assert_identical(tmp_path / "fetched", tmp_path / "local")


def test_a_map_that_is_compressed_in_patches_reads_back_from_s3_as_the_zarr_does(s3, two_workers, tmp_path):
    cube = write_scene(tmp_path / "line.hdr", Recipe(1300, 1100), built_in_materials(6, 12)).scene
    run(cube, "s3://bucket/large", two_workers, n_endmembers=6, sample_size=1000, tile_size=256)
    result = open_result("s3://bucket/large")
    assert result.abundance.size > 2**23
    for name in ("abundance", "abundance_sd", "rmse"):
        with rasterio.open(io.BytesIO(s3.cat_file(f"bucket/large/{name}.tif"))) as raster:
            np.testing.assert_array_equal(raster.read().squeeze(), result[name])
    assert np.isfinite(result.abundance.values).all()
    assert [name for name in names_in("s3://bucket/large") if name.startswith(".")] == []


def test_a_crs_in_a_sidecar_reaches_s3_and_goes_with_its_run(s3, scene, two_workers, tmp_path):
    def crs_on_s3():
        s3.get("bucket/sidecar/", f"{tmp_path}/fetched/", recursive=True)
        with rasterio.open(tmp_path / "fetched/abundance.tif") as raster:
            crs = raster.crs
        shutil.rmtree(tmp_path / "fetched")
        return crs

    cube = write_scene(tmp_path / "cube.tif", Recipe(40, 40), built_in_materials(3, 24)).scene
    with rasterio.open(cube, "r+") as raster:
        raster.crs = equal_earth = CRS.from_proj4("+proj=eqearth +lon_0=20 +datum=WGS84")
    run(cube, "s3://bucket/sidecar", two_workers)
    assert crs_on_s3() == equal_earth
    s3.rm_file("bucket/sidecar/abundance.tif.aux.xml")
    invoke("export", "s3://bucket/sidecar", "--north-up")
    assert crs_on_s3() == equal_earth
    s3.pipe_file("bucket/sidecar/best_member.tif.aux.xml", b"of a map that the next run does not make")
    run(scene, "s3://bucket/sidecar", two_workers, overwrite=True)
    assert crs_on_s3() == open_result("s3://bucket/sidecar").rio.crs != equal_earth
    assert s3.glob("bucket/sidecar/*.xml") == ["bucket/sidecar/dominant.tif.aux.xml"]
    assert b"<SRS>" not in s3.cat("bucket/sidecar/dominant.tif.aux.xml")


def test_a_missing_bucket_is_named(s3, scene, two_workers):
    with pytest.raises(InputError, match="Cannot write to s3://absent/out"):
        run(scene, "s3://absent/out", two_workers)


def test_an_output_named_like_a_pattern_spares_what_the_pattern_matches(s3, scene, two_workers, unbroken):
    theirs = ["bucket/run1/work.zarr/checkpoint-3/history", "bucket/run1/result.zarr/.zgroup"]
    for path in theirs:
        s3.pipe_file(path, b"theirs")
    run(scene, "s3://bucket/run[12]", two_workers)
    assert s3.find("bucket/run1") == sorted(theirs)
    assert names_in("s3://bucket/run[12]") == names_in(unbroken)
    assert np.isfinite(open_result("s3://bucket/run[12]").abundance.values).any()
