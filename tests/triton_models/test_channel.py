"""Retries, proxies and changing addresses, against small gRPC servers on loopback."""

import contextlib
import os
import select
import socket
import socketserver
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from tritonclient.grpc import service_pb2, service_pb2_grpc

from iqa_client import Client, ServerError
from iqa_client._transports import channel
from iqa_client._transports.routes import find_routes
from iqa_client._transports.settings import Settings


@pytest.fixture(autouse=True)
def names(monkeypatch):
    """The only name service: what a test puts here, and numeric addresses."""
    known = {"localhost": ["127.0.0.1"]}

    def look_up(host, port, *options, real=socket.getaddrinfo):
        found = known.get(host, [host])
        return [r for ip in found for r in real(ip, port, *options, flags=socket.AI_NUMERICHOST)]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    for variable in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(variable)
    return known


@pytest.fixture
def listen():
    """Starts a server that answers with its `name`, or refuses as a gateway or Triton might."""
    with contextlib.ExitStack() as running:

        def start(name, address="127.0.0.1:0", refusal=None, seen=None):
            class Service(service_pb2_grpc.GRPCInferenceServiceServicer):
                def ServerMetadata(self, request, context):  # noqa: N802
                    return service_pb2.ServerMetadataResponse(name=name)

                def ModelConfig(self, request, context):  # noqa: N802
                    seen.append(dict(context.invocation_metadata())["authorization"])
                    context.abort(grpc.StatusCode[refusal], f"{name} {seen[-1]}")

            server = grpc.server(ThreadPoolExecutor(1))
            service_pb2_grpc.add_GRPCInferenceServiceServicer_to_server(Service(), server)
            port = server.add_insecure_port(address)
            server.start()
            running.callback(server.stop, 0)
            return port

        yield start


@pytest.fixture
def proxy(monkeypatch):
    """Sets `https_proxy`. It takes every name for 127.0.0.1, and lists what it was asked for."""
    asked = []

    class Tunnel(socketserver.StreamRequestHandler):
        def handle(self):
            asked.append(self.rfile.readline().split()[1].decode())
            while self.rfile.readline().strip():
                pass
            with socket.socket() as far, contextlib.suppress(OSError):
                far.connect(("127.0.0.1", int(asked[-1].rpartition(":")[2])))
                self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
                other = {far: self.request, self.request: far}
                while data := (end := select.select(other, [], [])[0][0]).recv(2**16):
                    other[end].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Tunnel) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{server.server_address[1]}")
        yield asked
        server.shutdown()


def connect(*addresses):
    return contextlib.closing(channel.Channel(Settings(addresses, 30, 0, None, None)))


def assert_reaches(caller, expected):
    """Calls go round once every connection is up, which takes a moment."""
    answered, deadline = set(), time.monotonic() + 30
    while answered != expected and time.monotonic() < deadline:
        answered.add(caller.call("ServerMetadata", service_pb2.ServerMetadataRequest()).name)
    assert answered == expected


@pytest.mark.parametrize(
    ("code", "words", "attempts"),
    [
        ("UNAVAILABLE", "refused", 3),
        ("UNAUTHENTICATED", "refused", 1),
        ("INTERNAL", "refused", 1),
        ("INTERNAL", "Stub process 'iqa.v1.features_0_1' is not healthy.", 3),
    ],
)
def test_only_transient_failures_are_retried_and_the_token_stays_secret(
    listen, code, words, attempts
):
    seen = []
    port = listen(words, refusal=code, seen=seen)
    with pytest.raises(ServerError, match=words) as caught:
        Client(f"127.0.0.1:{port}", token="s3cret", retries=2).model_info()
    assert seen == ["Bearer s3cret"] * attempts
    assert "s3cret" not in str(caught.value)


def test_loopback_never_takes_the_proxy(listen, proxy):
    a, b = listen("a"), listen("b")
    with connect(f"localhost:{a}") as one, connect(f"127.0.0.1:{a}", f"localhost:{b}") as both:
        assert_reaches(one, {"a"})
        assert_reaches(both, {"a", "b"})
    assert proxy == []


def test_a_list_may_mix_proxied_direct_and_dead_servers(listen, proxy, dead_address):
    far, near = f"far.test:{listen('far')}", f"127.0.0.1:{listen('near')}"
    gone = dead_address.replace("127.0.0.1", "gone.test")
    with connect(gone, far, near) as caller:
        assert_reaches(caller, {"far", "near"})
    assert set(proxy) == {far, gone}


@pytest.mark.parametrize(
    ("no_proxy", "proxied"),
    [
        ("", "a.lab.test b.lab.test slab.test"),
        ("A.lab.test", "b.lab.test slab.test"),
        ("other, .lab.test", "slab.test"),
        ("lab.test", "slab.test"),
        ("192.0.2.0/30", "slab.test"),
        ("*", ""),
    ],
)
def test_no_proxy_holds_for_each_name(names, monkeypatch, no_proxy, proxied):
    hosts = {"a.lab.test": ["192.0.2.1"], "b.lab.test": ["192.0.2.2"], "slab.test": ["192.0.2.9"]}
    names |= hosts
    monkeypatch.setenv("https_proxy", "http://127.0.0.1:1")
    monkeypatch.setenv("no_proxy", no_proxy)
    routes = find_routes([(host, 8001) for host in hosts])  # nothing is connected to
    assert [r.target for r in routes if r.proxied] == [f"dns:///{n}:8001" for n in proxied.split()]
    assert sum(route.servers for route in routes) == len(hosts)


def test_a_long_lived_client_finds_a_new_server_and_outlives_its_name(listen, names, monkeypatch):
    monkeypatch.setattr(channel, "_DNS_REFRESH_S", 0)
    port = listen("old")
    names["iqa.test"] = ["127.0.0.1"]
    with connect(f"iqa.test:{port}") as caller:
        assert_reaches(caller, {"old"})
        listen("new", f"127.0.0.2:{port}")
        names["iqa.test"].append("127.0.0.2")
        assert_reaches(caller, {"old", "new"})
        del names["iqa.test"]
        assert_reaches(caller, {"old", "new"})
    with pytest.raises(ServerError, match="no address was found"):
        Client(f"iqa.test:{port}", retries=0).model_info()
