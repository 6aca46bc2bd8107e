"""Choosing a model and a server, and losing the server."""

import dataclasses
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest

from iqa_client import Client


def test_every_shipped_model_can_be_chosen_and_is_remembered(viewer, open_panel, client, plane):
    viewer.add_image(plane)
    user = open_panel()
    user.result()
    for name in dict.fromkeys([*(info.name for info in client.models()), "default@3"]):
        user.pick(user.model.models, name)
        result = user.result()
        with Client(model=name) as direct:
            assert result == direct.score(plane)
            labels = direct.model_info().labels
        assert user.state.endswith(f"{result.model}, in this process (CPU)")
        assert user.maps.maps.count() == (len(labels) + 4 if labels else 3)
        assert ("between" in user.summary.grade.text()) == (result.interval is not None)
        far_corner = np.subtract(user.overlay.data.shape, 0.5)
        assert user.overlay.data_to_world(far_corner) == pytest.approx((159.5, 223.5))
    user.close_panel()
    assert open_panel().result().model == result.model


def test_a_model_with_no_labels_no_interval_and_other_cells(
    viewer, open_panel, stack, export, monkeypatch
):
    score, model_info = Client.score, Client.model_info

    def score_plainly(*arguments, **options):
        result = score(*arguments, **options)
        bare = dict.fromkeys(("interval", "distortion", "probability_map", "judged_map"))
        cells = result.quality_map[:4, :5]
        return dataclasses.replace(
            result, **bare, distortions={}, findings=[], quality_map=cells, cell_size=48
        )

    monkeypatch.setattr(Client, "score", score_plainly)
    monkeypatch.setattr(
        Client, "model_info", lambda c: dataclasses.replace(model_info(c), labels=())
    )
    viewer.add_image(stack)
    user = open_panel()
    user.score_all()
    cells = user.result().quality_map
    viewer.cursor.position = (2, 50, 200)
    assert user.maps.readout.text() == f"Under the cursor: {cells[1, 4]:.0f}"
    assert user.overlay.get_value((2, 50, 200), world=True) == cells[1, 4]
    assert (user.summary.bars.probabilities, user.maps.maps.count()) == ({}, 3)
    assert "between" not in user.summary.grade.text()
    first = export(user.planes)[0]
    assert (first["interval_low"], first["distortion"], "p_blur" in first) == ("", "", False)


def test_a_remembered_model_that_is_gone_can_be_replaced(viewer, open_panel, settings_file, plane):
    settings_file.parent.mkdir()
    settings_file.write_text("[General]\nformat=1\nmodel=<b>gone\n")
    viewer.add_image(plane)
    user = open_panel()
    user.read("<b>gone")
    assert user.summary.details.textFormat().name == "PlainText"
    user.pick(user.model.models, "default")
    assert user.result().score is not None


@pytest.mark.parametrize(
    "text", ["\0\xff[[", "[General]\nformat=2\nmodel=x\n", "[General]\nformat=1\nmodel=a,b\n"]
)
def test_settings_that_are_not_understood_give_the_defaults(settings_file, text):
    from napari_iqa.state.settings import Settings

    settings_file.parent.mkdir()
    settings_file.write_text(text)
    assert Settings.load() == Settings()


def test_a_bad_address_is_explained_and_nothing_is_scored_in_its_stead(
    viewer, open_panel, dead_address, plane
):
    viewer.add_image(plane)
    user = open_panel()
    user.result()
    user.connect("127.0.0.1:port")
    user.read("HOST:PORT")
    user.connect(dead_address)
    user.read(f"{dead_address}: unavailable")
    assert user.state.endswith(f"Not connected to {dead_address}")
    assert not user.shows_a_map

    user.close_panel()
    user = open_panel()
    user.read(f"{dead_address}: unavailable")
    user.pick(user.model.places, "In this process")
    user.wait(lambda: user.shows_a_map)


def test_a_server_that_never_answers_can_be_left(viewer, open_panel, plane):
    viewer.add_image(plane)
    user = open_panel()
    with socket.create_server(("127.0.0.1", 0)) as silent:
        user.connect(f"127.0.0.1:{silent.getsockname()[1]}")
        assert "Connecting to" in user.state
        user.pick(user.model.places, "In this process")
        assert user.result().score is not None


def test_on_triton_through_a_crash_and_a_restart(
    viewer, open_panel, client, start_triton, gated_stack
):
    server = start_triton()
    user = open_panel()
    user.connect(server.address)
    assert user.result().score == pytest.approx(client.score(gated_stack[2,]).score, abs=0.01)
    assert user.state.endswith(f"connected to {server.address}")

    gated_stack.held = {3}
    gated_stack.gate.clear()
    user.planes.run_button.click()
    user.wait(lambda: user.planes.progress.value() == 3)
    server.kill()
    gated_stack.gate.set()
    user.wait(lambda: "Not connected" in user.state)
    assert "Stopped after 3 of 5 planes. Server" in user.planes.status.text()
    assert user.planes.export_button.isEnabled()
    assert not user.shows_a_map

    server.start()
    assert None not in user.score_all()


def test_tls_and_a_token(viewer, open_panel, settings_file, program, tmp_path, monkeypatch):
    """Against a gateway that demands a client's certificate, and turns every token down."""
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=a -addext subjectAltName=IP:127.0.0.1"
    line = [program("openssl"), *request.split(), "-keyout", "a.key", "-out", "a.pem"]
    subprocess.run(line, cwd=tmp_path, check=True, capture_output=True)
    key, cert, seen = tmp_path / "a.key", tmp_path / "a.pem", []

    class Gateway(grpc.GenericRpcHandler):
        def service(self, call):
            seen.append(dict(call.invocation_metadata).get("authorization"))

    pair = key.read_bytes(), cert.read_bytes()
    gateway = grpc.server(ThreadPoolExecutor(1), [Gateway()])
    port = gateway.add_secure_port(
        "127.0.0.1:0", grpc.ssl_server_credentials([pair], pair[1], True)
    )
    gateway.start()
    try:
        user = open_panel()
        user.model.token.setText("s3cret")
        user.model.tls_ca.setText(f'"{cert}"')
        user.model.tls_cert.setText(str(cert))
        user.model.tls.setChecked(True)
        user.connect(f"127.0.0.1:{port}")
        user.wait(lambda: "certificate and its key" in user.model.description.text())
        user.model.tls_key.setText(str(key))
        user.model.tls_key.editingFinished.emit()
        assert user.wait(lambda: seen)[0] == "Bearer s3cret"
        user.close_panel()
        assert "s3cret" not in settings_file.read_text()

        monkeypatch.setenv("IQA_TOKEN", "from-the-shell")
        open_panel().wait(lambda: "Bearer from-the-shell" in seen)
    finally:
        gateway.stop(0)


def test_settings_saved_by_release_0_1_are_kept(settings_file):
    from napari_iqa.state.settings import Settings

    settings_file.parent.mkdir()
    settings_file.write_text("[General]\nformat=1\nmodel=fu2016\nserver=gpu:9\nuse_server=true\n")
    assert Settings.load() == Settings("fu2016", "gpu:9", use_server=True, use_tls=False)


def test_settings_saved_by_release_0_2_are_kept(settings_file):
    from napari_iqa.state.settings import Settings

    settings_file.parent.mkdir()
    settings_file.write_text(
        "[General]\nformat=1\nmodel=fast\nserver=gpu:9\ntls_ca=a.pem\ntls_cert=b.pem\n"
        "tls_key=c.key\nuse_server=true\nuse_tls=true\n"
    )
    assert Settings.load() == Settings("fast", "gpu:9", True, True, "a.pem", "b.pem", "c.key")
