"""A real tritonserver gives what the pipeline in this process gives."""

import asyncio
import io
import json
import multiprocessing
import os
import re
import signal
import socket
import subprocess
import sys
import urllib.request
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile
import tritonclient.grpc as stock
from PIL import Image
from tritonclient.utils import InferenceServerException

from iqa_client import AsyncClient, Client, ModelError, ServerError
from iqa_client._transports import Request
from iqa_core.bundles.bundle import find_bundle, self_contained_identities
from iqa_core.ensemble import WARNING_CODES
from iqa_core.reading import ReadOptions, open_planes
from iqa_triton.server import parity


def encoded(pixels, codec="PNG"):
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, codec)
    return buffer.getvalue()


def infer(server, data, **options):
    values = np.frombuffer(data, np.uint8)
    image = stock.InferInput("IMAGE", values.shape, "UINT8").set_data_from_numpy(values)
    with stock.InferenceServerClient(server.address) as client:
        return client.infer("iqa", [image], client_timeout=60, **options)


def assert_same(served, local):
    rough = {"score": 0, "interval": 0, "distortions": 0, "findings": 0}
    assert served.to_dict() | rough == local.to_dict() | rough
    # Both sides run the same graphs on the same CPU; only their threads and tiles differ.
    assert served.score == pytest.approx(local.score, abs=0.01)
    assert served.interval == pytest.approx(local.interval, abs=0.01)
    assert served.distortions == pytest.approx(local.distortions, abs=1e-3)
    for theirs, ours in zip(served.findings, local.findings, strict=True):
        assert (theirs.label, theirs.box, theirs.area) == (ours.label, ours.box, ours.area)
        assert theirs.score == pytest.approx(ours.score, abs=0.01)
    np.testing.assert_array_equal(served.judged_map, local.judged_map)
    if local.quality_map is not None:
        np.testing.assert_allclose(served.quality_map, local.quality_map, atol=0.01)


@pytest.fixture(scope="module")
def remote(triton):
    with Client(triton.address) as client:
        yield client


def test_odd_sizes_match_through_our_client_and_a_stock_one(triton, remote, client, picture):
    for height, width in ((32, 32), (33, 601), (447, 35), (251, 333), (448, 640)):
        data = encoded(picture[-height:, -width:])
        local = client.score(data)
        assert_same(remote.score(data), local)
        assert infer(triton, data).as_numpy("SCORE")[0] == pytest.approx(local.score, abs=0.01)


def test_real_photos_match_through_the_command(triton, command, data):
    photos = [
        *sorted((data / "photos").glob("*.png"))[::3],
        data / "formats/exif-orientation/Landscape_6.jpg",
    ]
    served, local = (
        json.loads(command("iqa-client", "score", *photos, "--format", "json", *where).stdout)
        for where in (["--server", triton.address], [])
    )
    scores = [record["score"] for record in local]
    assert [record["score"] for record in served] == pytest.approx(scores, abs=0.01)
    assert [infer(triton, p.read_bytes()).as_numpy("SCORE")[0] for p in photos] == pytest.approx(
        scores, abs=0.01
    )


def test_stacks_deep_pixels_and_bad_files_match(remote, client, picture):
    counts = (
        300 + 2.7 * picture[100:300, :, 1] + np.random.default_rng(0).random((200, 640))
    ).astype(np.uint16)
    stack, jpeg = io.BytesIO(), encoded(picture, "JPEG")
    tifffile.imwrite(stack, np.array([counts, counts // 2]), imagej=True, metadata={"axes": "ZYX"})
    flat = np.zeros((50, 50), np.uint8)
    sources = [
        stack.getvalue(),
        counts,
        encoded(counts),
        flat,
        encoded(flat),
        encoded(picture[:9]),
        b"text",
    ]
    sources += [jpeg[:9000], jpeg[:9000] + jpeg[12000:]]
    for pair in zip(remote.score_many(sources), client.score_many(sources), strict=True):
        assert_same(*pair)


@pytest.mark.parametrize("model", self_contained_identities())
def test_every_shipped_model_matches_whole_and_in_tiles(triton, picture, model):
    too_long = np.tile(picture[200:270], (1, 14, 1))  # a side over the server's limit
    with Client(triton.address, model=model) as served, Client(model=model) as local:
        assert served.model_info() == local.model_info()
        for pixels in (picture[:301, :403], too_long):
            assert_same(served.score(pixels), local.score(pixels))


def test_fusion_rule_reaches_the_server(triton, client, picture):
    worst = Client(triton.address, fusion="worst").score(picture)
    assert_same(worst, Client(fusion="worst").score(picture))
    assert worst.score < client.score(picture).score - 0.2


def test_maps_do_not_travel_unless_wanted(remote, picture, monkeypatch):
    channel, sizes = remote._scorer.transport._channel, []
    remote.model_info()

    def measured(*arguments, call=channel.call):
        response = call(*arguments)
        sizes.append(sum(map(len, response.raw_output_contents)))
        return response

    monkeypatch.setattr(channel, "call", measured)
    assert remote.score(picture, maps=False) == remote.score(picture)
    assert sizes[0] < 200 < 10_000 < sizes[1]


def test_any_client_reads_the_findings_without_the_maps(triton, client, picture):
    spoilt = picture.copy()
    spoilt[224:, :320] = np.random.default_rng(0).normal(spoilt[224:, :320], 40).clip(0, 255)
    with stock.InferenceServerClient(triton.address) as caller:
        parameters = caller.get_model_config("iqa").config.parameters
    labels, columns = (parameters[n].string_value.split(",") for n in ("labels", "finding_columns"))
    only = [stock.InferRequestedOutput("FINDINGS")]

    (row,) = infer(triton, encoded(spoilt), outputs=only).as_numpy("FINDINGS")
    found, (expected,) = dict(zip(columns, row, strict=True)), client.score(spoilt).findings
    assert labels[int(found["label"])] == expected.label == "noise"
    assert tuple(found[name] for name in ("left", "top", "width", "height")) == expected.box
    assert (found["area"], found["score"]) == pytest.approx(
        (expected.area, expected.score), abs=0.01
    )
    assert infer(triton, encoded(picture), outputs=only).as_numpy("FINDINGS").shape == (0, 7)
    assert_same(Client(triton.address).score(spoilt, maps=False), client.score(spoilt, maps=False))


def test_missing_pixels_are_left_out_however_they_travel(remote, client, picture):
    with_hole = np.dstack([picture, np.full(picture.shape[:2], 255, np.uint8)])[:200, :333]
    with_hole[:70, :, 3] = with_hole[100:170, 200:, 3] = 0
    too_long = np.tile(with_hole, (1, 19, 1))
    for source in (encoded(with_hole), with_hole, too_long):  # a file, pixels and a mask, tiles
        served = remote.score(source)
        assert not served.judged_map[:2].any()
        assert served.judged_map[-1].all()
        assert_same(served, client.score(source))


def test_the_embedding_is_the_context_networks(triton, client, picture):
    plane = next(open_planes(picture, ReadOptions()))
    served, local = (
        caller._scorer.transport.answer(Request(plane, False, None, True, embedding=True)).judgement
        for caller in (Client(triton.address), client)
    )
    assert local.embedding.std() > 0
    np.testing.assert_allclose(served.embedding, local.embedding, atol=1e-4)


def test_plain_curl_gets_the_commands_record(triton, client, examples, picture, program, tmp_path):
    def curl(path):
        url = f"127.0.0.1:{triton.ports['http']}/v2/models/record.iqa/infer"
        line = [program("curl"), "-sH", "Inference-Header-Content-Length: 0", "--data-binary"]
        return json.loads(subprocess.check_output([*line, f"@{path}", url]).splitlines()[-1])

    stack, blank = tmp_path / "stack.tif", tmp_path / "blank.png"
    tifffile.imwrite(
        stack, picture[:99, :99].transpose(2, 0, 1), imagej=True, metadata={"axes": "ZYX"}
    )
    Image.new("L", (64, 64)).save(blank)
    for path in (examples / "noisy.png", stack, blank):
        found, expected = curl(path), client.score(path.read_bytes()).to_dict()
        assert list(found) == list(expected)
        for key in ("score", "interval", "distortions"):
            assert found.pop(key) == pytest.approx(expected.pop(key), abs=0.01)
        for theirs, ours in zip(found.pop("findings"), expected.pop("findings"), strict=True):
            assert theirs == ours | {"score": pytest.approx(ours["score"], abs=0.01)}
        assert found == expected
    assert "not an image" in curl(__file__)["error"]


def test_every_documented_warning_has_a_place_in_the_tensor(examples):
    page = (examples.parents[1] / "docs" / "results.md").read_text()
    table = page.partition("## Warnings")[2].partition("\n## ")[0]
    documented = set(re.findall(r"^\| `(\w+)`", table, re.M))
    assert "truncated" in documented
    added_by_the_client = {"no_clear_peak", "peak_at_edge", "middle_frame_only"}
    assert documented - added_by_the_client <= set(WARNING_CODES)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_client_in_use_works_in_other_processes(remote, picture, method):
    crops = [picture[200 + n : 264 + n, :64] for n in range(4)]
    expected = [remote.score(crop) for crop in crops]
    with multiprocessing.get_context(method).Pool(2) as pool:
        assert pool.map_async(remote.score, crops).get(120) == expected
    assert remote.score(crops[0]) == expected[0]


def test_async_client(triton, client, examples):
    async def run():
        async with AsyncClient(triton.address) as remote:
            return [result async for result in remote.score_many(sorted(examples.iterdir()))]

    for pair in zip(asyncio.run(run()), client.score_many(sorted(examples.iterdir())), strict=True):
        assert_same(*pair)


def test_models_are_learnt_from_the_server(triton, remote, client):
    assert set(remote.models()) <= set(client.models())
    assert set(map(str, remote.models())) == set(self_contained_identities())
    with pytest.raises(ModelError, match=r"unknown model 'nope'.*default@"):
        Client(triton.address, model="nope").model_info()


def test_a_folder_must_be_the_bundle_that_is_served(triton, tmp_path, monkeypatch):
    folder = find_bundle("kang2014").copy_to(tmp_path / "run")
    monkeypatch.chdir(tmp_path)
    for model in (folder, "run"):
        assert Client(triton.address, model=model).model_info().name == "kang2014"
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["stages"][0]["sha256"] = "0" * 64
    (folder / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(ModelError, match="another bundle"):
        Client(triton.address, model=folder).model_info()


def test_stock_client_is_told_what_is_wrong(triton, picture):
    for data, words in (
        (b"text", "not an image"),
        (b"", "empty"),
        (b"P5 9000 9000 255 ", "over the limit"),
    ):
        with pytest.raises(InferenceServerException, match=words):
            infer(triton, data)
    blank = infer(triton, encoded(picture * 0))
    assert blank.as_numpy("SCORE").tolist() == [-1]
    assert blank.as_numpy("WARNINGS").nonzero()[0].tolist() == [0]


def test_documented_examples(triton, client, examples, program):
    path, http = examples / "noisy.png", f"127.0.0.1:{triton.ports['http']}"
    expected = pytest.approx(client.score(path).score, abs=0.01)
    program("curl")
    by_grpc = subprocess.check_output(
        [sys.executable, examples.parent / "grpc_client.py", triton.address, path]
    )
    assert json.loads(by_grpc) == {"score": expected, "distortion": "noise", "map_shape": [14, 20]}
    by_http = json.loads(
        subprocess.check_output(["sh", examples.parent / "http_client.sh", http, path])
    )
    assert {output["name"]: output["data"] for output in by_http["outputs"]}["SCORE"] == [expected]

    bare = urllib.request.Request(
        f"http://{http}/v2/models/iqa/infer",
        path.read_bytes(),
        {"Inference-Header-Content-Length": "0"},
    )
    with urllib.request.urlopen(bare, timeout=60) as response:
        assert b'"SCORE"' in response.read(int(response.headers["Inference-Header-Content-Length"]))


def test_it_is_nvidias_server_on_loopback_with_separate_members(triton):
    process = triton.descendants()[0]
    assert Path(process.exe()).name == "tritonserver"
    # The metrics port is that of `serve`, which reads Triton's own on another.
    connections = [*process.net_connections(), *process.parent().net_connections()]
    listening = [c.laddr for c in connections if c.status == psutil.CONN_LISTEN]
    assert {ip.removeprefix("::ffff:") for ip, _ in listening} == {"127.0.0.1"}
    assert len(listening) == len(triton.ports) + 1
    assert {port for _, port in listening} > set(triton.ports.values())
    steps = (
        stock.InferenceServerClient(triton.address)
        .get_model_config("iqa")
        .config.ensemble_scheduling.step
    )
    roles = [step.model_name.rpartition(".")[2] for step in steps]
    assert roles == ["preprocess", "features", "context", "classifier", "experts", "fusion"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_nothing_behind(start_triton, number):
    server = start_triton()
    processes = server.descendants()
    prefix = " ".join(processes[0].cmdline()).partition("prefix-name=")[2].split()[0]
    assert list(Path("/dev/shm").glob(f"{prefix}*"))
    server.process.send_signal(number)
    assert server.process.wait(60) == 0
    assert len(processes) > 6
    assert not any(process.is_running() for process in processes)
    assert not list(Path("/dev/shm").glob(f"{prefix}*"))


def test_a_port_in_use_is_one_clear_line(command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = command("iqa-server", "serve", "--grpc-port", taken.getsockname()[1])
    assert (done.returncode, done.stderr.count("\n")) == (4, 1)
    assert "--grpc-port" in done.stderr


def test_check_compares_a_server_with_this_process(triton, command, picture, tmp_path):
    Image.fromarray(picture[200:264, :64]).save(tmp_path / "a.png")
    (tmp_path / "bad.png").write_text("text")
    Image.new("L", (64, 64)).save(tmp_path / "blank.png")
    done = command("iqa-server", "check", tmp_path, "--server", triton.address)
    assert (done.returncode, done.stderr.count("\n"), "bad.png" in done.stderr) == (3, 1, True)
    assert "images compared     1\n" in done.stdout
    assert "largest difference  0.00" in done.stdout
    rates = re.search(r"([\d.]+) served, ([\d.]+) in process", done.stdout).groups()
    assert min(map(float, rates)) > 0


def test_check_refuses_to_compare_two_models(remote, examples):
    with pytest.raises(ModelError, match=r"default@\d is not this process's kang2014@1"):
        parity.compare(remote, "kang2014@1", [str(examples / "dark.png")], 0.5)


def test_callers_cannot_reach_shared_memory_or_logging(triton):
    with stock.InferenceServerClient(triton.address) as caller:
        for call in (caller.get_system_shared_memory_status, caller.get_log_settings):
            with pytest.raises(InferenceServerException, match="restricted"):
                call()


def test_the_http_port_in_place_of_grpc_gets_a_hint(triton):
    with pytest.raises(ServerError, match="is that its gRPC port"):
        Client(f"127.0.0.1:{triton.ports['http']}", retries=0).model_info()


def test_members_run_as_batch_work_and_triton_does_not(triton):
    policies = {}
    for process in triton.descendants():
        policies.setdefault(process.name()[:8], set()).add(os.sched_getscheduler(process.pid))
    assert policies["triton_p"] == policies["iqa-deco"] == {os.SCHED_BATCH}
    assert policies["tritonse"] == {os.SCHED_OTHER}
