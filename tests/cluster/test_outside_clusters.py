"""Clusters that someone else started: `dask scheduler` and `dask worker` processes, over TLS."""

import json
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import dask.config
import pytest
from distributed import Client, Scheduler

from tests.commands import running, succeed, wait_until
from tests.runs import assert_identical, command, once_at, run, run_until
from tests.systems import built_with_rust
from tiledunmix import version
from tiledunmix.cluster import connection
from tiledunmix.errors import InputError, RunError
from tiledunmix.tiles import holding

DASK = (sys.executable, "-m", "dask")
ON_LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0")


class Cluster:
    """A scheduler that requires TLS, configured as Dask's manual says."""

    def __init__(self, folder, stack):
        self.folder, self._stack, self.file = folder, stack, folder / "scheduler.json"
        authority, keys, root = (
            built_with_rust("trustme").CA(),
            str(folder / "keys.pem"),
            str(folder / "authority.pem"),
        )
        authority.cert_pem.write_to_path(root)
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(keys)
        roles = {role: {"cert": keys, "key": keys} for role in ("scheduler", "worker", "client")}
        self.config = {
            "distributed": {"comm": {"require-encryption": True, "tls": {"ca-file": root, **roles}}}
        }
        (folder / "dask.yaml").write_text(json.dumps(self.config))
        self.environment = os.environ | {"DASK_CONFIG": str(folder / "dask.yaml")}
        self.scheduler = self._start("scheduler", "--port", "0", "--protocol", "tls")
        self.address = wait_until(self._address, "the scheduler is up")

    def add_worker(self, threads=1):
        return self._start("worker", "--no-nanny", "--nthreads", threads, "--local-directory", self.folder)

    @contextmanager
    def configured(self):
        comm = dask.config.merge(dask.config.get("distributed.comm"), self.config["distributed"]["comm"])
        with dask.config.set({"distributed.comm": comm}):
            yield

    def _start(self, role, *options):
        log = self.folder / f"{role}-{len(list(self.folder.glob('*.log')))}.log"
        words = [*DASK, role, "--scheduler-file", self.file, *ON_LOOPBACK, *options]
        process = self._stack.enter_context(running(words, log, env=self.environment, cwd=self.folder))
        self._stack.callback(process.kill)
        return process

    def _address(self):
        try:
            return json.loads(self.file.read_text())["address"]
        except (OSError, ValueError):
            return None


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        cluster = Cluster(tmp_path_factory.mktemp("cluster"), stack)
        cluster.add_worker(threads=2)
        yield cluster


@pytest.fixture
def client(cluster):
    with cluster.configured(), Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(1)
        yield client


def is_clean(client):
    tasks = client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
    return not tasks and not any(client.run(lambda: len(holding._holdings)).values())


@pytest.mark.slow
def test_two_runs_share_a_cluster_and_leave_it_clean(scene, unbroken, cluster, client, tmp_path):
    def run_on(output, **where):
        succeed(*command(scene, output, **where), env=cluster.environment)

    with ThreadPoolExecutor() as pool:
        first = pool.submit(run_on, tmp_path / "a", scheduler=cluster.address)
        run_on(tmp_path / "b", scheduler_file=cluster.file)
        first.result()
    for name in "ab":
        assert_identical(tmp_path / name, unbroken)
    wait_until(lambda: is_clean(client), "the cluster is clean", 20)


@pytest.mark.slow
def test_a_killed_driver_leaves_the_cluster_clean(scene, cluster, client, tmp_path):
    words = command(scene, tmp_path / "out", scheduler=cluster.address, sweeps=100_000)
    with running(words, tmp_path / "log", env=cluster.environment) as driver:
        wait_until(lambda: any(client.run(lambda: len(holding._holdings)).values()), "tiles are held")
        driver.kill()
    wait_until(lambda: is_clean(client), "the cluster is clean", 20)


@pytest.mark.slow
def test_the_embedded_cluster_follows_the_tls_configuration_too(scene, cluster, unfinished):
    def look():
        workers = [address for scheduler in Scheduler._instances for address in scheduler.workers]
        assert sum(address.startswith("tls://") for address in workers) == 1

    with cluster.configured():
        run_until("write", scene, unfinished, None, once_at("tiled sweeps", look), workers=1)


@pytest.mark.slow
def test_a_client_without_the_certificates_is_told_so(scene, cluster, tmp_path):
    with pytest.raises(InputError, match="Cannot connect.*TLS settings"):
        run(scene, tmp_path, None, scheduler=cluster.address)


@pytest.mark.slow
def test_a_worker_with_another_version_is_refused(scene, client, tmp_path):
    def claim(number):
        sys.modules["tiledunmix.version"].__version__ = number

    client.run(lambda: holding.__name__)
    client.run(claim, "0.0.1")
    try:
        with pytest.raises(InputError, match="The worker tls://.* has tiledunmix 0.0.1"):
            run(scene, tmp_path, client)
    finally:
        client.run(claim, version.__version__)


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="Needs a path that differs between processes")
def test_workers_that_see_other_files_under_the_same_names_are_refused(scene, client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="cannot read and write the output directory"):
        run(scene, "/proc/self/cwd/out", client)
    monkeypatch.chdir(scene.parent)
    with pytest.raises(InputError, match="The worker tls://.* cannot read the input"):
        run(f"/proc/self/cwd/{scene.name}", tmp_path / "out", client)


@pytest.mark.slow
def test_a_run_waits_for_workers_takes_on_new_ones_and_outlives_them_all(
    scene, unbroken, tmp_path, monkeypatch, every_sweep_announced
):
    monkeypatch.setattr("tiledunmix.cluster.dispatch.POLL_SECONDS", 0.01)
    monkeypatch.setattr("tiledunmix.cluster.dispatch.QUIET_WAIT_SECONDS", 0)
    monkeypatch.setattr("tiledunmix.tiles.sweeps.CHECKPOINT_SPACING", 0)
    with ExitStack() as stack:
        cluster, workers = Cluster(tmp_path, stack), []
        stack.enter_context(cluster.configured())
        client = stack.enter_context(Client(cluster.address, set_as_default=False))

        def start_one_when_asked(event):
            if "no workers" in getattr(event, "text", ""):
                workers.append(cluster.add_worker(threads=2))

        def join():
            workers.append(cluster.add_worker(threads=2))
            client.wait_for_workers(2)

        def kill_all():
            for worker in workers:
                worker.kill()

        script = start_one_when_asked, once_at("tiled sweeps", join, 2), once_at("tiled sweeps", kill_all, 9)
        notices = run(scene, tmp_path / "out", client, *script)
        assert (notices.count("no workers"), notices.count("is gone")) == (2, 2)
        assert "spread over 2 workers" in notices
        assert_identical(tmp_path / "out", unbroken)

        with pytest.raises(RunError, match="scheduler was lost.*resume"):
            lose = once_at("tiled sweeps", cluster.scheduler.kill, 3)
            run(scene, tmp_path / "other", None, lose, scheduler=cluster.address)


@pytest.mark.slow
@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_scheduler_is_one_clear_error(scene, tmp_path, listening):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        words = command(scene, tmp_path / "out", scheduler=address)
        process = subprocess.run(words, capture_output=True, text=True, timeout=120)
    assert process.returncode == 2
    (line,) = process.stderr.splitlines()
    assert f"Cannot connect to a Dask scheduler at {address}" in line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("address", ["127.0.0.1:port", "nosuch://127.0.0.1:1"])
def test_a_malformed_address_is_refused(scene, tmp_path, address):
    with pytest.raises(InputError, match="has the form tcp://host:8786"):
        run(scene, tmp_path, None, scheduler=address)


@pytest.mark.parametrize(
    ("content", "message"), [(None, "does not exist"), ("{}", "holds no scheduler address")]
)
def test_a_useless_scheduler_file_is_refused(scene, tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(connection, "SCHEDULER_FILE_SECONDS", 0)
    if content:
        (tmp_path / "scheduler.json").write_text(content)
    with pytest.raises(InputError, match=message):
        run(scene, tmp_path / "out", None, scheduler_file=tmp_path / "scheduler.json")
