import os
import sys
from urllib.request import urlopen

import pytest

from tests.commands import succeed
from tiledunmix.cluster.embedded import EmbeddedCluster
from tiledunmix.cluster.launching import head_start

LOGGING_UNTIL_THE_LOOP_STOPS = """
import logging
from tiledunmix.cluster.embedded import EmbeddedCluster

log = logging.getLogger("distributed.batched")
with EmbeddedCluster(1, None, 0) as cluster:
    loop = cluster.client.cluster.loop

    def complain():
        log.info("while closing")
        loop.add_callback(complain)

    loop.add_callback(complain)
log.info("afterwards")
"""


def test_dask_is_silent_until_the_scheduler_has_stopped_and_no_longer():
    logged = succeed(sys.executable, "-c", LOGGING_UNTIL_THE_LOOP_STOPS).stderr
    assert "while closing" not in logged
    assert "afterwards" in logged


@pytest.mark.slow
def test_a_worker_does_not_wait_on_its_standard_input():
    """On Windows, that would hang it as soon as it loaded a library."""
    with EmbeddedCluster(1, None, 0) as cluster:
        assert os.path.samestat(cluster.client.submit(os.fstat, 0).result(), os.stat(os.devnull))  # noqa: PTH116


def test_a_worker_in_the_driver_runs_tasks_and_dask_s_pages_come_when_asked_for():
    with EmbeddedCluster(1, None, 0, in_driver=True) as cluster:
        assert cluster.client.submit(os.getpid).result() == os.getpid()
        for _ in range(2):
            with urlopen(cluster.client.dashboard_link) as page:
                assert b"bokeh" in page.read().lower()


@pytest.mark.slow
def test_workers_and_the_command_itself_hold_apple_s_blas_to_one_thread(monkeypatch):
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "8")
    with EmbeddedCluster(1, None, 0) as cluster:
        assert cluster.client.submit(os.getenv, "VECLIB_MAXIMUM_THREADS").result() == "1"
    with head_start():
        assert os.environ["VECLIB_MAXIMUM_THREADS"] == "1"
