"""Load, crashes, hangs and TLS, on real servers. benchmarks/resilience.py has the long forms."""

import io
import signal
import subprocess
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tritonclient.grpc as stock
from PIL import Image

from iqa_client import Client, ServerError, Tls


@pytest.fixture(scope="module")
def files(picture):
    def crop(n):
        buffer = io.BytesIO()
        Image.fromarray(picture[60 + 5 * n :, 9 * n :][: 64 + n, :96]).save(buffer, "PNG")
        return buffer.getvalue()

    return [crop(n) for n in range(40)]


@pytest.fixture(scope="module")
def scores(client, files):
    return [result.score for result in client.score_many(files)]


def attempt(connection, data, ensemble="iqa"):
    values = np.frombuffer(data, np.uint8)
    image = stock.InferInput("IMAGE", values.shape, "UINT8").set_data_from_numpy(values)
    try:
        return float(connection.infer(ensemble, [image], client_timeout=60).as_numpy("SCORE")[0])
    except stock.InferenceServerException as error:
        return error.message()


def requests_served(server):
    with stock.InferenceServerClient(server.address) as connection:
        return (
            connection.get_inference_statistics("iqa").model_stats[0].inference_stats.success.count
        )


def test_sixteen_callers_each_get_their_own_answer(triton, files, scores):
    bad = {files[0][:500]: "damaged or cut short", b"P6 30000 30000 255 ": "over the limit"}
    work = [*zip(files, scores, strict=True), *bad.items(), *bad.items()] * 2
    with (
        stock.InferenceServerClient(triton.address) as connection,
        ThreadPoolExecutor(16) as callers,
    ):
        answers = list(callers.map(lambda job: attempt(connection, job[0]), work))
    for answer, (_, expected) in zip(answers, work, strict=True):
        assert (
            expected in answer
            if isinstance(expected, str)
            else answer == pytest.approx(expected, abs=0.01)
        )


def test_each_request_is_counted_once_under_its_own_model(triton, examples):
    def counts():
        return Counter(
            {
                (name, key, model): value
                for model in ("default@1", "default@2")
                for name, label in (
                    ("iqa_requests_total", "outcome"),
                    ("iqa_findings_total", "label"),
                    ("iqa_score_bucket", "le"),
                )
                for key, value in triton.metrics(name, label, model=model).items()
            }
        ) + Counter(triton.metrics("nv_inference_request_failure", "model"))

    blank, before = io.BytesIO(), counts()
    Image.new("RGB", (64, 64)).save(blank, "PNG")
    with stock.InferenceServerClient(triton.address) as connection:
        for ensemble in ("iqa.v1", "iqa.v2", "iqa.v2"):
            assert "not an image" in attempt(connection, b"text", ensemble)
        assert 40 < attempt(connection, (examples / "noisy.png").read_bytes(), "iqa.v1") < 50
        assert attempt(connection, blank.getvalue(), "iqa.v2") == -1
    added = counts() - before
    assert (added["iqa.v1"], added["iqa.v2"]) == (1, 2)
    assert {key: count for key, count in added.items() if isinstance(key, tuple)} == {
        ("iqa_requests_total", "bad_request", "default@1"): 1,
        ("iqa_requests_total", "bad_request", "default@2"): 2,
        ("iqa_requests_total", "scored", "default@1"): 1,
        ("iqa_requests_total", "nothing_to_judge", "default@2"): 1,
        ("iqa_findings_total", "noise", "default@1"): 1,
        **{("iqa_score_bucket", f"{top}.0", "default@1"): 1 for top in range(50, 101, 10)},
        ("iqa_score_bucket", "+Inf", "default@1"): 1,
    }


def test_a_50_megapixel_photo_is_taken_whole(triton, picture):
    photo = io.BytesIO()
    Image.fromarray(picture).resize((8160, 6144), Image.Resampling.NEAREST).save(photo, "JPEG")
    with stock.InferenceServerClient(triton.address) as connection:
        assert 0 < attempt(connection, photo.getvalue(), "iqa_fast") < 100


def test_limits_on_bytes_and_queue(start_triton, client, picture, files, scores):
    server = start_triton("--model", client.model_info(), "--max-queue", 2, "--max-bytes", 50_000)
    with (
        stock.InferenceServerClient(server.address) as connection,
        ThreadPoolExecutor(40) as callers,
    ):
        assert "over the limit of 50,000" in attempt(connection, bytes(50_001))
        answers = list(callers.map(lambda data: attempt(connection, data), files))
    refused = [answer for answer in answers if isinstance(answer, str)]
    assert 0 < len(refused) < len(files)
    assert all("queue size" in message for message in refused)
    outcomes = server.metrics("iqa_requests_total", "outcome", model=str(client.model_info()))
    assert outcomes == {
        "scored": len(files) - len(refused),
        "overloaded": len(refused),
        "bad_request": 1,
        "nothing_to_judge": 0,
        "internal_error": 0,
    }
    with Client(server.address, retries=30) as patient:
        assert [result.score for result in patient.score_many(files)] == pytest.approx(
            scores, abs=0.01
        )
        assert patient.score(picture).score == pytest.approx(client.score(picture).score, abs=0.01)


def test_failover_restart_and_hang(triton, start_triton, client, files, scores):
    frail = start_triton("--model", client.model_info())
    with Client([triton.address, frail.address]) as both, Client(frail.address) as single:
        single.model_info()
        found = []
        for result in both.score_many(files * 2):
            found.append(result.score)
            if len(found) == 25:
                assert requests_served(frail) > 0
                frail.kill()
        assert found == pytest.approx(scores * 2, abs=0.01)
        assert frail.process.returncode == 4

        with ThreadPoolExecutor(1) as caller:
            waiting = caller.submit(single.score, files[0])
            frail.start()
            assert waiting.result().score == pytest.approx(scores[0], abs=0.01)

    with Client(frail.address, timeout_s=2) as hasty:
        hasty.model_info()
        frail.signal_triton(signal.SIGSTOP)
        with pytest.raises(ServerError, match="2 s deadline"):
            hasty.score(files[0])


def test_mutual_tls(start_triton, client, command, program, tmp_path, files, scores):
    for name in ("server", "client", "stranger"):
        options = "req -x509 -newkey rsa:2048 -nodes -days 1 -addext subjectAltName=IP:127.0.0.1"
        paths = ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run(
            [program("openssl"), *options.split(), *paths],
            cwd=tmp_path,
            check=True,
            capture_output=True,
        )
    server = start_triton(
        f"--model={client.model_info()}",
        f"--tls-cert={tmp_path}/server.pem",
        f"--tls-key={tmp_path}/server.key",
        f"--tls-client-ca={tmp_path}/client.pem",
    )

    def tls(ca, own=None, **others):
        pair = {"cert": tmp_path / f"{own}.pem", "key": tmp_path / f"{own}.key"} if own else {}
        return Tls(ca=tmp_path / f"{ca}.pem", **pair, **others)

    assert Client(server.address, tls=tls("server", "client")).score(
        files[0]
    ).score == pytest.approx(scores[0], abs=0.01)
    (tmp_path / "image.jpg").write_bytes(files[0])
    pems = {"ca": "server.pem", "cert": "client.pem", "key": "client.key"}
    flags = [f"--server={server.address}", *(f"--tls-{k}={name}" for k, name in pems.items())]
    assert command("iqa-server", "check", "image.jpg", *flags, cwd=tmp_path).returncode == 0
    wrong = [
        None,
        tls("server"),
        tls("server", "stranger"),
        tls("stranger", "client"),
        tls("server", "client", server_name="other"),
    ]
    for settings in wrong:
        with pytest.raises(ServerError, match="unavailable"):
            Client(server.address, tls=settings, retries=0).score(files[0])
    assert "http" not in server.log.read_text()
    ports = [f"--{name}-port={server.ports[name]}" for name in ("http", "metrics")]
    assert command("iqa-server", "health", *ports).returncode == 0
