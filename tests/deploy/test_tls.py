"""The containers' own command lines and environments, run as processes on loopback."""

import json
import os
import re
import shutil
import sys
from contextlib import ExitStack, suppress

import pytest
from distributed import Client, Security

from tests.commands import running, succeed, wait_until
from tests.deploy.test_manifests import CONTAINERS, SERVICES
from tests.systems import built_with_rust

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("openssl"), reason="Needs openssl")]

COMPOSE = [
    (service.get("command") or service["entrypoint"][2:], service["environment"])
    for service in map(SERVICES.get, ("unmix", "worker", "scheduler"))
]
KUBERNETES = [(each["args"], {entry["name"]: entry["value"] for entry in each["env"]}) for each in CONTAINERS]
ON_LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
JOIN = "import sys, distributed; distributed.Client(sys.argv[1]).wait_for_workers(1, timeout=120)"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    *shell, script = SERVICES["keys"]["command"]
    script = script.replace("/keys", str(folder)).replace("${RUN_AS:-1000:1000}", str(os.getuid()))
    succeed(*shell, script)
    first = (folder / "tls.key").read_bytes()
    succeed(*shell, script)  # Compose does so for every run, beside a scheduler that is up already.
    assert (folder / "tls.key").read_bytes() == first and not (folder / "tls.key").stat().st_mode & 0o077
    return folder


def address_in(scheduler_file):
    with suppress(OSError, ValueError):
        return json.loads(scheduler_file.read_text())["address"]


@pytest.mark.parametrize("containers", [COMPOSE, KUBERNETES], ids=["compose", "kubernetes"])
def test_only_those_with_the_key_can_connect(containers, keys, tmp_path):
    def environment(container):
        return os.environ | {name: value.replace("/keys", str(keys)) for name, value in container[1].items()}

    def moved(words):
        return [re.sub(r"[\w-]*scheduler:8786", host_and_port, word) for word in words]

    def start(container, words, *options):
        words, log = [sys.executable, "-m", *words, *ON_LOOPBACK, *options], tmp_path / words[1]
        stack.enter_context(running(words, log, env=environment(container), cwd=tmp_path))

    driver, worker, scheduler = containers
    with ExitStack() as stack:
        start(scheduler, scheduler[0], "--port", 0, "--scheduler-file", "file")
        host_and_port = wait_until(lambda: address_in(tmp_path / "file"), "it listens").partition("://")[2]
        start(worker, moved(worker[0]), "--no-nanny")
        (address,) = re.findall(r"\w+://127\S+", " ".join(moved(driver[0])))
        succeed(sys.executable, "-c", JOIN, address, env=environment(driver))

        other = tmp_path / "other.pem"
        built_with_rust("trustme").CA().issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
            other
        )
        another_key = Security(tls_ca_file=str(keys / "tls.crt"), tls_client_cert=str(other))
        for protocol, security in (("tcp", None), ("tls", another_key)):
            with pytest.raises(OSError):
                Client(f"{protocol}://{host_and_port}", security=security, timeout=1, set_as_default=False)
