import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.commands import running, wait_until

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "ip", "unshare", "nsenter", "openssl")

# Slurm resolves names with AI_ADDRCONFIG, which needs an IPv4 address other than 127.0.0.1.
OPEN_NAMESPACE = "ip link set lo up && ip address add 127.0.0.2/8 dev lo && echo ready && exec cat"

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=32000
PartitionName=test Nodes=ALL Default=YES State=UP
"""


class Slurm:
    """A real one-node Slurm in a network namespace of its own, where only loopback exists."""

    def __init__(self, namespace_holder, configuration):
        self._prefix = [
            *("nsenter", f"--net=/proc/{namespace_holder}/ns/net"),
            *("env", f"SLURM_CONF={configuration}", "TILEDUNMIX_INTERFACE=lo"),
            f"PATH={Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        ]

    def inside(self, *command):
        return [*self._prefix, *map(str, command)]

    def ask(self, *command, **keywords):
        return subprocess.check_output(self.inside(*command), text=True, timeout=60, **keywords).strip()

    def jobs(self, *filters):
        return self.ask("squeue", "--noheader", "--format=%i", *filters).split()

    def cancel_everything(self):
        self.ask("scancel", "--user=root")
        wait_until(lambda: not self.jobs(), "the queue empties")


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    if not all(map(shutil.which, PROGRAMS)) or os.geteuid() != 0:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"Needs root and {', '.join(PROGRAMS)}")
    folder = tmp_path_factory.mktemp("slurm")
    configuration = folder / "slurm.conf"
    configuration.write_text(CONFIGURATION.format(host=socket.gethostname().split(".")[0], folder=folder))
    subprocess.run(["mungekey", "--create", f"--keyfile={folder}/munge.key"], check=True)

    with ExitStack() as stack:
        opening = ["unshare", "--net", "sh", "-c", OPEN_NAMESPACE]
        holder = stack.enter_context(subprocess.Popen(opening, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        assert holder.stdout.readline() == b"ready\n"
        slurm = Slurm(holder.pid, configuration)

        def start(daemon, *options):
            stack.enter_context(running(slurm.inside(daemon, *options), folder / f"{daemon}.log"))

        files = (f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed"))
        start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists, "munged listens")
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_until(lambda: slurm.ask("sinfo", "--noheader", "--format=%t") == "idle", "the node is idle")
        stack.callback(slurm.cancel_everything)
        yield slurm
