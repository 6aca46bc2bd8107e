"""What `iqa-server build` writes, for each back end."""

import json
import subprocess
import sys
import time

import onnx
import pytest
from google.protobuf import text_format
from tritonclient.grpc import model_config_pb2 as schema

from iqa_client import Client
from iqa_client.connection_flags import Connection
from iqa_core.bundles.bundle import find_bundle, self_contained_identities
from iqa_triton.repository.writing import build_repository
from iqa_triton.settings import AFTER, DONE, Backend, Serving

TYPES = {onnx.TensorProto.UINT8: schema.TYPE_UINT8, onnx.TensorProto.FLOAT: schema.TYPE_FP32}


def configs_in(folder):
    return {
        p.parent.name: text_format.Parse(p.read_text(), schema.ModelConfig())
        for p in folder.glob("*/config.pbtxt")
    }


def tensors(config, side):
    batch = [-1] if config.max_batch_size else []
    return {t.name: (t.data_type, [*batch, *t.dims]) for t in getattr(config, side)}


def fits(a, b):
    return len(a) == len(b) and all(x == y or -1 in (x, y) for x, y in zip(a, b, strict=True))


@pytest.fixture(scope="module", params=list(Backend))
def repository(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("repository")
    build_repository(
        folder, [find_bundle(name) for name in self_contained_identities()], Serving(request.param)
    )
    return folder


def test_every_tensor_fits_along_every_ensemble(repository):
    configs = configs_in(repository)
    ensembles = [config for config in configs.values() if config.platform == "ensemble"]
    identities = self_contained_identities()
    names = {identity.partition("@")[0] for identity in identities}
    assert len(ensembles) == 2 * (len(identities) + len(names))
    for ensemble in ensembles:
        available = tensors(ensemble, "input")
        for step in ensemble.ensemble_scheduling.step:
            member = configs[step.model_name]
            assert (repository / member.name / str(step.model_version)).is_dir()
            if {"IMAGE", "PIXELS", "THUMBNAIL"} & set(step.input_map):
                assert member.dynamic_batching.default_queue_policy.max_queue_size
            assert {t.name for t in member.input} == set(step.input_map)
            for name, tensor in step.input_map.items():
                kind, shape = tensors(member, "input")[name]
                assert available[tensor][0] == kind
                assert fits(available[tensor][1], shape)
            available |= {
                new: tensors(member, "output")[old] for old, new in step.output_map.items()
            }
        assert tensors(ensemble, "output").items() <= available.items()


def test_configs_graphs_and_profiles_agree(repository):
    configs, graphs = configs_in(repository), list(repository.glob("*/*/model.onnx"))
    assert len(graphs) >= 4
    for path in graphs:
        config, graph = configs[path.parts[-3]], onnx.load(path).graph
        for side in ("input", "output"):
            infos = {info.name: info.type.tensor_type for info in getattr(graph, side)}
            stated = {
                n: (TYPES[t.elem_type], [d.dim_value or -1 for d in t.shape.dim])
                for n, t in infos.items()
            }
            extra = {AFTER, DONE}
            assert stated == {n: t for n, t in tensors(config, side).items() if n not in extra}
        if config.backend != "tensorrt":
            continue
        profile = json.loads(path.with_name("profile.json").read_text())
        varying = {
            name: shape for name, (_, shape) in tensors(config, "input").items() if -1 in shape
        }
        assert profile.keys() == varying.keys()
        for name, bounds in profile.items():
            assert all(fits(varying[name], shape) for shape in bounds.values())
            assert all(0 < a <= b <= c for a, b, c in zip(*bounds.values(), strict=True))
            assert config.max_batch_size in (0, bounds["most"][0])
            assert (
                list(config.model_warmup[0].inputs[name].dims)
                == bounds["least"][bool(config.max_batch_size) :]
            )


def test_a_folder_that_it_did_not_make_is_left_alone(command, tmp_path):
    def build():
        return command(
            "iqa-server", "build", tmp_path, "--backend", "python", "--model", "default@1"
        )

    (tmp_path / "notes.txt").write_text("mine")
    assert build().returncode == 2
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]

    (tmp_path / "notes.txt").unlink()
    assert build().returncode == 0
    (tmp_path / "theirs").mkdir()
    assert build().returncode == 0
    assert (tmp_path / "theirs").is_dir()


def test_a_new_version_joins_a_running_server(command, start_triton, tmp_path, picture):
    def release(version, offset):
        folder = find_bundle("default@1").copy_to(tmp_path / f"v{version}")
        manifest = json.loads((folder / "manifest.json").read_text())
        manifest |= {"name": "mine", "version": version, "description": 'a" } b { \\ \n é'}
        manifest["labels"][0] = f"fine{version}"
        manifest["calibration"]["offset"] = offset
        (folder / "manifest.json").write_text(json.dumps(manifest))
        command(
            "iqa-server", "build", tmp_path / "models", "--backend", "python", "--model", folder
        )

    release(1, 0)
    server = start_triton("--repository", tmp_path / "models")
    newest = Client(server.address, model="mine")
    first = newest.score(picture)
    assert newest.model_info().description == 'a" } b { \\ \n é'
    of_a_command = Connection(server.address).client("mine")
    release(2, -10)
    deadline = time.monotonic() + 120
    while (second := newest.score(picture)).model != "mine@2" and time.monotonic() < deadline:
        time.sleep(0.05)
    assert (second.distortion, second.score) == ("fine2", pytest.approx(first.score - 10, abs=0.01))
    assert Client(server.address, model="mine@1").score(picture) == first
    assert of_a_command.score(picture) == first


def test_plans_are_cached_by_gpu_and_version(command, tmp_path):
    """With no GPU here, two scripts stand in for NVIDIA's programs and record their calls."""
    tools, calls = tmp_path / "bin", tmp_path / "calls"
    tools.mkdir()
    (tools / "nvidia-smi").write_text('#!/bin/sh\necho "$GPU, 8.9"\n')
    (tools / "trtexec").write_text(
        f"#!{sys.executable}\n"
        "import os, sys\n"
        "print('&&&& RUNNING TensorRT.trtexec [TensorRT v%s] [b33]' % os.environ['TRT'])\n"
        "flags = dict(flag.partition('=')[::2] for flag in sys.argv[1:])\n"
        "if '--saveEngine' in flags:\n"
        "    open(flags['--saveEngine'], 'w').write(os.environ['GPU'] + os.environ['TRT'])\n"
        f"    print(*sys.argv[1:], file=open({str(calls)!r}, 'a'))\n"
    )
    for tool in tools.iterdir():
        tool.chmod(0o755)
    command(
        "iqa-server", "build", tmp_path / "models", "--backend", "tensorrt", "--model", "default@1"
    )

    for gpu, version, built in (
        ("L4", "101100", 4),
        ("L4", "110000", 8),
        ("L40", "110000", 12),
        ("L4", "101100", 12),
    ):
        environment = {
            "PATH": str(tools),
            "GPU": gpu,
            "TRT": version,
            "XDG_CACHE_HOME": str(tmp_path),
        }
        assert command("iqa-server", "plans", tmp_path / "models", env=environment).returncode == 0
        assert [p.read_text() for p in tmp_path.glob("models/*/*/model.plan")] == [
            gpu + version
        ] * 4
        assert len(calls.read_text().splitlines()) == built
    assert "--stronglyTyped --skipInference --minShapes=PIXELS:1x36x36x3" in calls.read_text()

    next(tmp_path.glob("models/*/*/model.plan")).unlink()
    again = [
        "--backend=tensorrt",
        "--model=default@1",
        "--plan-cache",
        tmp_path / "iqa-toolkit/plans",
    ]
    command("iqa-server", "build", tmp_path / "models", *again, env=environment)
    assert len(list(tmp_path.glob("models/*/*/model.plan"))) == 4


def test_a_shipped_name_serves_all_its_versions_and_follows_the_newest(command, tmp_path):
    command("iqa-server", "build", tmp_path, "--backend=python", "--model=default")
    served = {
        name: config.parameters["model"].string_value
        for name, config in configs_in(tmp_path).items()
        if "model" in config.parameters
    }
    versions = [name for name in self_contained_identities() if name.startswith("default@")]
    pinned = {f"iqa.v{name.partition('@')[2]}": name for name in versions}
    assert served == pinned | {"iqa": versions[-1], "iqa.v1": "default@1"}


def test_importing_a_member_writes_nothing_into_the_repository(tmp_path):
    build_repository(tmp_path, [find_bundle("kang2014@1")], Serving(Backend.PYTHON))
    folder = tmp_path / "iqa_kang2014.v1.fusion" / "1"

    def times():
        return {path: path.stat().st_ctime_ns for path in (folder, *folder.rglob("*"))}

    before = times()
    line = [sys.executable, "-E", "-c", "import model"]
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True)
    assert "triton_python_backend_utils" in done.stderr  # so it was compiled, and ran
    assert times() == before
