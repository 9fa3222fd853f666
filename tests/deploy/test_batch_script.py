"""The batch script when its workers fail, with stand-ins for Slurm's programs."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.commands import ROOT, running, wait_until

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        sys.platform != "linux" or not shutil.which("openssl"), reason="Needs Linux and openssl"
    ),
]


@contextmanager
def job(folder, scene, srun, memory="2048"):
    for name, script in {"srun": srun, "scontrol": "touch requeued"}.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o700)
    environment = os.environ | {
        "PATH": os.pathsep.join([str(folder), str(Path(sys.executable).parent), os.environ["PATH"]]),
        "SLURM_JOB_ID": "7",
        "SLURM_MEM_PER_CPU": memory,
        "TILEDUNMIX_INTERFACE": "lo",
    }
    words = ["bash", ROOT / "deploy/slurm/unmix.sbatch", scene, "-o", "out"]
    options = {"cwd": folder, "env": environment, "stdin": subprocess.DEVNULL, "start_new_session": True}
    with running(words, folder / "log", **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):  # As Slurm ends whatever a job leaves.
                os.killpg(process.pid, signal.SIGKILL)


def assert_fails(process, folder, message):
    assert process.wait(90) == 1
    assert message in (folder / "log").read_text()
    assert not (folder / "requeued").exists() and not list(folder.glob(".tiledunmix-job-*"))


@pytest.mark.parametrize("status", [0, 1])
def test_the_job_fails_when_srun_ends(scene, tmp_path, status):
    with job(tmp_path, scene, f"exit {status}") as process:
        assert_fails(process, tmp_path, "Error: srun has ended")


def test_a_job_that_never_had_a_worker_is_not_requeued(scene, tmp_path):
    with job(tmp_path, scene, "exec sleep 300") as process:
        wait_until(lambda: "Dashboard:" in (tmp_path / "log").read_text(), "the run begins")
        process.send_signal(signal.SIGUSR1)
        assert_fails(process, tmp_path, "Error: No worker joined")


def test_memory_by_the_node_is_refused(scene, tmp_path):
    with job(tmp_path, scene, "exit 1", memory="") as process:
        assert_fails(process, tmp_path, "--mem-per-cpu, not --mem")
