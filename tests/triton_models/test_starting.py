"""Getting Triton and starting it, however this package was installed."""

import base64
import http.server
import io
import os
import site
import socket
import subprocess
import sys
import sysconfig
import threading
import zipfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from iqa_client import ServerError
from iqa_core.base.limits import Limits
from iqa_core.bundles.bundle import find_bundle
from iqa_triton.repository.writing import build_repository
from iqa_triton.server import binary
from iqa_triton.server.flags import server_flags
from iqa_triton.settings import Backend, Endpoint, Serving

BUNDLE = Path(__file__).parents[1] / "stored" / "format-1" / "bundle"


def test_it_serves_from_the_users_own_site_packages(tmp_path):
    """As after `pip install --user`: the bare interpreter, and every package in the user's site."""
    user_site = Path(sysconfig.get_path("purelib", "posix_user", {"userbase": str(tmp_path)}))
    user_site.parent.mkdir(parents=True)
    user_site.symlink_to(site.getsitepackages()[0])
    with ExitStack() as held:
        free = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        names = ("grpc", "http", "metrics")
        ports = [f"--{n}-port={s.getsockname()[1]}" for n, s in zip(names, free, strict=True)]
    line = [sys._base_executable, "-m", "iqa_triton", "serve", "--model", BUNDLE, *ports]
    environment = os.environ | {"PYTHONUSERBASE": str(tmp_path)}
    with subprocess.Popen(line, env=environment, stderr=subprocess.PIPE, text=True) as server:
        outcome = next(text for text in server.stderr if text.startswith(("Ready", "error")))
        server.terminate()
    assert outcome.startswith("Ready")  # every member has loaded, and has warmed up


def test_the_wheel_comes_from_the_index_that_uv_was_given(tmp_path, monkeypatch):
    name, wheel = "some_server-1.0-py3-none-any.whl", io.BytesIO()
    with zipfile.ZipFile(wheel, "w") as archive:
        metadata = "Metadata-Version: 2.1\nName: some-server\nVersion: 1.0\n"
        archive.writestr("some_server-1.0.dist-info/METADATA", metadata)
        archive.writestr("some_server-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\n")
    link = f'<a href="../../files/{name}">{name}</a>'.encode()
    pages = {"/simple/some-server/": link, f"/files/{name}": wheel.getvalue()}

    class Index(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            login = f"Basic {base64.b64encode(b'me:p@ss').decode()}"
            is_known = self.headers["Authorization"] == login and self.path in pages
            self.send_response(200 if is_known else 404)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(pages.get(self.path, b""))

    for variable in [variable for variable in os.environ if variable.startswith("PIP_")]:
        monkeypatch.delenv(variable)
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Index) as index:
        threading.Thread(target=index.serve_forever, args=[0.02], daemon=True).start()
        url = f"http://me:p%40ss@127.0.0.1:{index.server_port}/simple"
        monkeypatch.setenv("UV_DEFAULT_INDEX", url)
        assert binary.download_wheel("some-server==1.0", tmp_path).read_bytes() == wheel.getvalue()
        with pytest.raises(ServerError, match=r"pip cannot download some-server==2\.0: .*No match"):
            binary.download_wheel("some-server==2.0", tmp_path)
        index.shutdown()


def test_a_wheel_with_another_hash_is_not_unpacked(tmp_path):
    (tmp_path / "other.whl").write_bytes(b"PK")
    with pytest.raises(ServerError, match="SHA-256"):
        binary.unpack(tmp_path / "other.whl", tmp_path / "home")
    assert not (tmp_path / "home").exists()


def test_tritons_own_http_limit_follows_max_bytes(tmp_path):
    def limits_and_notes(triton, max_bytes):
        folder, notes = tmp_path / f"models-{max_bytes}", []
        build_repository(folder, [find_bundle(BUNDLE)], Serving(Backend.PYTHON, Limits(max_bytes)))
        flags = server_flags(triton, folder, Endpoint("127.0.0.1", 1, 2, 3), False, notes.append)
        return [int(f.partition("=")[2]) for f in flags if "max-input-size" in f], notes

    newer = tmp_path / "tritonserver"  # stands for release 25.06 or later
    newer.write_text("#!/bin/sh\necho '  --http-max-input-size <integer>' >&2\n")
    newer.chmod(0o755)
    (limit,), notes = limits_and_notes(binary.Triton([str(newer)], {}, False), 10**8)
    assert (10**8 < limit < 1.01 * 10**8, notes) == (True, [])

    older = binary.Triton(["/bin/true"], {}, True)
    limits, (note,) = limits_and_notes(older, 10**8)
    assert (limits, "--max-bytes" in note) == ([], True)
    assert limits_and_notes(older, 2**26) == ([], [])
