"""A driver, a scheduler and two workers, each in a network namespace of its own, and a link that is cut.

The bridge between them lies in a fifth namespace, so no packet can leave the five.
"""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.commands import ROOT, running, succeed
from tests.runs import assert_identical

pytestmark = pytest.mark.slow

HOSTS = {"scheduler": "192.0.2.1", "first": "192.0.2.2", "second": "192.0.2.3", "driver": "192.0.2.4"}
SCHEDULER = f"tcp://{HOSTS['scheduler']}:8786"
# Dask's defaults, of 30 s each, would only make the test longer. It takes no less for TCP.
ENVIRONMENT = {
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s",
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "10s",
}
DRIVER = """
import subprocess, sys
from distributed import Client
from tests.runs import once_at, run
from tiledunmix import RunError
from tiledunmix.tiles import sweeps

address, scene, output, sweep, *cutting = sys.argv[1:]
sweeps.PROGRESS_SECONDS = 0
with Client(address, timeout=120) as client:
    client.wait_for_workers(2, timeout=120)
cut = once_at("tiled sweeps", lambda: subprocess.run(cutting, check=True), done=int(sweep))
# The second run takes no checkpoint, so the lost worker's tiles must be replayed.
pace = 0 if "driver" in cutting else 3600
try:
    print(run(scene, output, None, cut, scheduler=address, checkpoint_seconds=pace))
except RunError as error:
    print(error)
"""


class Network:
    def __init__(self, stack):
        self._holders = {name: self._open_namespace(stack) for name in ("switch", *HOSTS)}
        self._configure("switch", "link add bridge0 type bridge", "link set bridge0 up")
        for name, address in HOSTS.items():
            cable = f"link add {name} type veth peer name eth0 netns {self._holders[name]}"
            self._configure("switch", cable, f"link set {name} master bridge0 up")
            self._configure(name, f"address add {address}/24 dev eth0", "link set eth0 up", "link set lo up")

    def inside(self, host, *command):
        return ["nsenter", f"--net=/proc/{self._holders[host]}/ns/net", *map(str, command)]

    def setting_link(self, host, state):
        """At the switch, so that packets vanish and nobody is told."""
        return self.inside("switch", "ip", "link", "set", host, state)

    def _configure(self, host, *commands):
        succeed(*self.inside(host, "ip", "-batch", "-"), input="\n".join(commands) + "\n")

    @staticmethod
    def _open_namespace(stack):
        """It lasts as long as its holder's input is open, however the test ends."""
        words = ["unshare", "--net", "sh", "-c", "echo ready && exec cat"]
        holder = stack.enter_context(subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        if holder.stdout.readline() != b"ready\n":
            give_up("This system does not let root make network namespaces")
        return holder.pid


def give_up(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture
def network(tmp_path):
    if not all(map(shutil.which, ("ip", "unshare", "nsenter"))) or os.geteuid() != 0:
        give_up("Needs root, ip, unshare and nsenter")
    with ExitStack() as stack:
        network = Network(stack)
        worker = ("worker", SCHEDULER, "--no-nanny", "--nthreads", 1, "--local-directory", tmp_path)
        for host, words in {"scheduler": ["scheduler"], "first": worker, "second": worker}.items():
            where = ("--host", HOSTS[host], "--dashboard-address", "127.0.0.1:0")
            command = network.inside(host, sys.executable, "-m", "dask", *words, *where)
            process = stack.enter_context(running(command, tmp_path / host, env=os.environ | ENVIRONMENT))
            stack.callback(process.kill)
        yield network


def test_a_run_whose_links_are_cut_gives_the_arrays_of_an_unbroken_one(network, scene, unbroken, tmp_path):
    def run_and_cut(host, sweep):
        arguments = SCHEDULER, scene, tmp_path / "out", sweep, *network.setting_link(host, "down")
        words = network.inside("driver", sys.executable, "-c", DRIVER, *arguments)
        return succeed(*words, cwd=ROOT, env=os.environ | ENVIRONMENT).stdout

    assert "scheduler was lost" in run_and_cut("driver", 3)
    succeed(*network.setting_link("driver", "up"))
    notices = run_and_cut("second", 7)
    assert "Resuming the unfinished run from sweep 2" in notices
    assert f"Worker tcp://{HOSTS['second']}:" in notices and notices.count("is gone") == 1
    assert_identical(tmp_path / "out", unbroken)
