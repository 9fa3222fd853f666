"""What can be checked without a Docker engine or a Kubernetes cluster."""

import shlex
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from distributed.cli import dask_scheduler, dask_worker
from packaging.requirements import Requirement

from tests.commands import ROOT, succeed
from tiledunmix import __version__
from tiledunmix.cli.run import run

DEPLOY = ROOT / "deploy"
TOOLS = Path(sys.executable).parent
OPERATOR = "dask-kubernetes==2026.3.0"

JOB = yaml.safe_load((DEPLOY / "kubernetes/daskjob.yaml").read_text())
SERVICES = yaml.safe_load((DEPLOY / "docker/compose.yaml").read_text())["services"]
PODS = [JOB["spec"]["job"], *JOB["spec"]["cluster"]["spec"].values()]
CONTAINERS = [pod["spec"]["containers"][0] for pod in PODS]


@pytest.mark.parametrize(
    "words",
    [
        *(container["args"] for container in CONTAINERS),
        SERVICES["scheduler"]["command"],
        SERVICES["worker"]["command"],
        [*SERVICES["unmix"]["entrypoint"][2:], "line.hdr", "-o", "out"],
    ],
    ids=shlex.join,
)
def test_container_commands_parse(words):
    commands = {"tiledunmix run": run, "dask scheduler": dask_scheduler.main, "dask worker": dask_worker.main}
    assert commands[" ".join(words[:2])].make_context(words[1], words[2:]).params


def test_images_carry_the_package_version():
    assert {part["image"].split(":")[-1] for part in (*CONTAINERS, *SERVICES.values())} == {__version__}


def test_image_pins_every_dependency_to_a_supported_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = (DEPLOY / "docker/requirements.txt").read_text().lower().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    for needed in map(Requirement, project["dependencies"] + project["optional-dependencies"]["s3"]):
        if needed.marker is None or needed.marker.evaluate({"sys_platform": "linux"}):
            assert pins[needed.name] in needed.specifier


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "hadolint docker/Dockerfile",
        "check-jsonschema --builtin-schema vendor.compose-spec docker/compose.yaml",
        "kubernetes-validate --strict kubernetes/network-policy.yaml",
    ],
)
def test_file_passes_its_validator(command):
    tool, *arguments = command.split()
    succeed(TOOLS / tool, *arguments, cwd=DEPLOY)


@pytest.mark.slow
def test_dask_job_fits_the_operators_schema(tmp_path):
    import jsonschema

    succeed(sys.executable, "-m", "pip", "install", "--no-deps", "--target", tmp_path, OPERATOR)
    definition = yaml.safe_load(next(tmp_path.glob("**/crds/daskjob.yaml")).read_text())
    schema = definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"]

    def forbid_unknown_fields(node):
        # Kubernetes would drop a misspelt field without a word.
        if "properties" in node:
            node["additionalProperties"] = False
        for child in [*node.get("properties", {}).values(), *filter(None, [node.get("items")])]:
            forbid_unknown_fields(child)

    forbid_unknown_fields(schema)
    jsonschema.Draft4Validator(schema).validate(JOB["spec"])
    assert JOB["apiVersion"] == f"{definition['spec']['group']}/{definition['spec']['versions'][0]['name']}"
