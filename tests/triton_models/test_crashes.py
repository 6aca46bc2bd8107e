"""A member's process dies, or a file kills the decoder, on a real server."""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from PIL import Image

from iqa_client import Client, ServerError
from iqa_core.bundles.bundle import find_bundle
from iqa_triton.members import isolation
from iqa_triton.repository.writing import build_repository
from iqa_triton.server.health import check_health
from iqa_triton.settings import Backend, Serving

BUNDLE = Path(__file__).parents[1] / "stored" / "format-1" / "bundle"  # the cheapest model
FRAIL_DECODER = """
import os, signal
from iqa_triton.backend import TritonPythonModel
from iqa_triton.members import preprocess

def open_planes(data, options, real=preprocess.open_planes):
    if data.endswith(b"poison"):
        os.kill(os.getpid(), signal.SIGSEGV)
    return real(data, options)

preprocess.open_planes = open_planes
"""


@pytest.fixture
def server(start_triton, tmp_path):
    build_repository(tmp_path / "models", [find_bundle(BUNDLE)], Serving(Backend.PYTHON))
    next(tmp_path.glob("models/*.preprocess/*/model.py")).write_text(FRAIL_DECODER)
    return start_triton("--repository", tmp_path / "models")


@pytest.fixture
def paths(picture, tmp_path):
    (tmp_path / "images").mkdir()
    for number in range(400):
        Image.fromarray(picture[number:, number:][:40, :48]).save(
            tmp_path / f"images/{number:03}.png"
        )
    return sorted((tmp_path / "images").iterdir())


def is_healthy(server):
    try:
        check_health("127.0.0.1", server.ports["http"], server.ports["metrics"])
    except ServerError:
        return False
    return True


def test_a_folder_run_survives_a_killed_member_and_the_probe_sees_it(server, command, paths):
    ports = [f"--{name}-port={server.ports[name]}" for name in ("http", "metrics")]
    assert command("iqa-server", "health", *ports).returncode == 0
    before = server.descendants()
    stub = next(p for p in before if "features" in " ".join(p.cmdline()))
    line = [
        "score",
        paths[0].parent,
        "--format=jsonl",
        "--model=stored",
        "--server",
        server.address,
    ]
    with subprocess.Popen([command.path("iqa-client"), *line], stdout=subprocess.PIPE) as run:
        lines = [run.stdout.readline()]
        stub.kill()
        deadline = time.monotonic() + 30
        while is_healthy(server):
            assert time.monotonic() < deadline, "the probe never noticed"
            time.sleep(0.02)
        assert run.poll() is None
        lines += run.stdout.readlines()
    records = [json.loads(line) for line in lines]
    expected = [result.score for result in Client(model=BUNDLE).score_many(paths)]
    assert run.returncode == 0
    assert [record["path"] for record in records] == [str(path) for path in paths]
    assert [record["score"] for record in records] == pytest.approx(expected, abs=0.01)
    assert is_healthy(server)
    assert "iqa_stored.v3.features died" in server.log.read_text()
    assert not any(process.is_running() for process in before)

    server.stop()
    assert command("iqa-server", "health", *ports).returncode == 1


def test_a_file_that_kills_the_decoder_fails_alone(server, paths):
    files = [path.read_bytes() for path in paths[:30]]
    expected = [result.score for result in Client(model=BUNDLE).score_many(files)]
    for place in (0, 11, 12):
        files[place], expected[place] = files[place] + b"poison", None
    for process in server.descendants():  # and one that dies while idle costs nothing
        if process.name() == "iqa-decoder":
            process.kill()
    results = list(Client(server.address, model="stored", retries=0).score_many(files))
    assert [result.score for result in results] == pytest.approx(expected, abs=0.01)
    assert {r.error for r in results} == {None, "it crashed the decoder (Segmentation fault)"}
    assert "died" not in server.log.read_text()


def test_a_large_upload_by_curl_is_scored_and_a_crashed_triton_returns(
    server, picture, program, tmp_path
):
    path = tmp_path / "large.ppm"
    Image.fromarray(np.tile(picture, (5, 5, 1))).save(path)  # 21 MB, which curl labels as a form
    url = f"127.0.0.1:{server.ports['http']}/v2/models/record.iqa_stored/infer"
    line = [program("curl"), "-sH", "Inference-Header-Content-Length: 0", "--data-binary"]
    record = json.loads(subprocess.check_output([*line, f"@{path}", url]).splitlines()[-1])
    assert record["score"] == pytest.approx(Client(model=BUNDLE).score(path).score, abs=0.01)

    with Client(server.address, model="stored") as patient:
        before, triton = patient.score(picture), server.descendants()[0]
        triton.send_signal(signal.SIGSEGV)
        psutil.wait_procs([triton], 60)
        assert patient.score(picture) == before
    assert "tritonserver died" in server.log.read_text()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_isolated_work_passes_any_size_and_is_stopped_if_it_never_ends(monkeypatch):
    def work(inputs):
        while not inputs["values"].size:
            pass
        return {"twice": 2 * inputs["values"], "pid": np.array([os.getpid()])}

    monkeypatch.setattr(isolation, "_SHARED_BYTES", 1000)
    monkeypatch.setattr(isolation, "_CPU_LIMIT_S", 0.3)
    isolated = isolation.Isolated(work)
    with pytest.raises(isolation.CrashError, match="took over"):
        isolated({"values": np.empty(0)})
    for count in (3, 125, 100_000):
        outputs = isolated({"values": np.arange(count)})
        assert outputs["twice"].tolist() == list(range(0, 2 * count, 2))
    os.kill(int(outputs["pid"][0]), signal.SIGKILL)
