"""The deployment files, checked without a container engine or a cluster."""

import re
from pathlib import Path

import pytest
import typer.main
import yaml
from typer.testing import CliRunner

from iqa_triton import cli
from iqa_triton.cli import app

DEPLOY = Path(__file__).parents[2] / "triton_models" / "deploy"
MANIFESTS = sorted((DEPLOY / "kubernetes").glob("*.yaml"))


def objects_by_kind():
    found = map(yaml.safe_load, map(Path.read_text, MANIFESTS))
    return {one["kind"]: one["spec"] for one in found}


@pytest.mark.parametrize(
    "line",
    [
        ["hadolint", DEPLOY / "Dockerfile"],
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml"],
        ["kubernetes-validate", "--strict", *MANIFESTS],
    ],
    ids=lambda line: line[0],
)
def test_files_pass_their_validators(command, line):
    done = command(*line)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_files_agree_with_each_other_and_with_the_command():
    objects = objects_by_kind()
    pod, dockerfile = objects["Deployment"]["template"], (DEPLOY / "Dockerfile").read_text()
    containers = pod["spec"]["initContainers"] + pod["spec"]["containers"]
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()

    assert objects["Service"]["selector"] == pod["metadata"]["labels"]
    assert objects["Service"]["clusterIP"] == "None"
    assert re.findall(r"^USER (\d+)", dockerfile, re.M) == [
        str(pod["spec"]["securityContext"]["runAsUser"])
    ]
    assert all(
        port.startswith("127.0.0.1:") for service in services for port in service.get("ports", [])
    )
    for name, *arguments in [c["args"] for c in containers] + [s["command"] for s in services]:
        subcommand = typer.main.get_command(app).commands[name]
        known = {flag for parameter in subcommand.params for flag in parameter.opts}
        assert {argument.partition("=")[0] for argument in arguments if argument[0] == "-"} <= known


def test_shared_memory_holds_the_worst_that_the_limits_allow(tmp_path):
    pod = objects_by_kind()["Deployment"]["template"]["spec"]
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    _, _, *flags = pod["initContainers"][0]["args"]
    assert services["repository"]["command"][2:] == flags
    built = CliRunner().invoke(cli.app, ["build", str(tmp_path / "models"), *flags])
    needed_mib = int(re.search(r"/dev/shm.*: ([\d,]+) MiB", built.stderr)[1].replace(",", ""))
    (volume,) = (volume["emptyDir"] for volume in pod["volumes"] if volume["name"] == "shm")
    assert needed_mib <= 1024 * int(volume["sizeLimit"].removesuffix("Gi"))
    assert needed_mib <= 1024 * int(services["triton"]["shm_size"].removesuffix("gb"))


def test_a_rollout_needs_no_spare_gpu_and_outlasts_the_start_up_probe():
    deployment, budget = objects_by_kind()["Deployment"], objects_by_kind()["PodDisruptionBudget"]
    probe = deployment["template"]["spec"]["containers"][0]["startupProbe"]
    assert deployment["strategy"]["rollingUpdate"] == {"maxSurge": 0, "maxUnavailable": 1}
    assert (
        deployment["progressDeadlineSeconds"] > probe["periodSeconds"] * probe["failureThreshold"]
    )
    assert budget["selector"] == deployment["selector"]
    assert budget["maxUnavailable"] < objects_by_kind()["HorizontalPodAutoscaler"]["minReplicas"]


def test_probes_ask_what_a_dead_member_fails():
    """test_crashes.py kills one under `iqa-server health`, which asks the ready route."""
    (container,) = objects_by_kind()["Deployment"]["template"]["spec"]["containers"]
    for probe in ("readinessProbe", "livenessProbe"):
        assert container[probe]["httpGet"]["path"] == "/v2/health/ready"
    compose = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
    assert compose["services"]["triton"]["healthcheck"]["test"] == ["CMD", "iqa-server", "health"]
    assert 'CMD ["iqa-server", "health"]' in (DEPLOY / "Dockerfile").read_text()
