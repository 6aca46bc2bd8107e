import http.client
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import settings
from PIL import Image
from prometheus_client.parser import text_string_to_metric_families

from iqa_client import Client
from iqa_core.bundles.bundle import find_bundle
from iqa_core.bundles.manifest import CELL_WEIGHTS
from iqa_core.pipeline.judge import run_stages
from iqa_core.pipeline.loading import load_graphs

ROOT = Path(__file__).parents[1]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
os.environ.pop("IQA_SERVER", None)


@pytest.fixture(scope="session")
def data():
    """The public test data. Once it is named, a missing file is a failure."""
    if "IQA_TEST_DATA" not in os.environ:
        pytest.skip("set IQA_TEST_DATA to the folder of public test data")
    return Path(os.environ["IQA_TEST_DATA"])


@pytest.fixture(scope="session")
def examples():
    return ROOT / "examples" / "images"


@pytest.fixture(scope="session")
def picture(examples):
    return np.asarray(Image.open(examples / "clean.png"))


@pytest.fixture(scope="session")
def client():
    with Client() as client:
        yield client


@pytest.fixture(scope="session")
def weighted_mean():
    """A result's map, averaged by the weights that the model gives a picture of whole cells."""

    def mean(result, model, pixels):
        bundle = find_bundle(model)
        weights = run_stages(pixels, bundle.manifest, load_graphs(bundle, 1))[CELL_WEIGHTS]
        return np.average(result.quality_map.ravel(), weights=weights.ravel())

    return mean


@pytest.fixture(scope="session")
def program():
    """The path of a system program that `make test` installs."""

    def find(name):
        path = shutil.which(script(name)) or shutil.which(name)
        if not path:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
        return path

    return find


def script(name):
    return str(Path(sys.executable).with_name(name))


@pytest.fixture(scope="session")
def command():
    """Runs one of the installed commands, which must never end in a traceback."""

    def run(name, *arguments, text=True, **options):
        line = [script(name), *map(str, arguments)]
        done = subprocess.run(line, capture_output=True, text=text, timeout=300, **options)
        assert "Traceback" not in str(done.stderr)
        return done

    run.path = script
    return run


def free_ports(count):
    with ExitStack() as sockets:
        held = [sockets.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in held]


@pytest.fixture
def dead_address():
    return f"127.0.0.1:{free_ports(1)[0]}"


class Server:
    """A real tritonserver on loopback, started by `iqa-server serve`."""

    def __init__(self, arguments, log):
        self.ports = dict(zip(("grpc", "http", "metrics"), free_ports(3), strict=True))
        self.address = f"127.0.0.1:{self.ports['grpc']}"
        self.log, self._arguments = log, [*map(str, arguments)]
        self.start()

    def start(self):
        ports = [f"--{name}-port={port}" for name, port in self.ports.items()]
        with self.log.open("w") as log:
            line = [script("iqa-server"), "serve", *ports, *self._arguments]
            self.process = subprocess.Popen(line, stdout=log, stderr=log)
        deadline = time.monotonic() + 400
        while "Ready: " not in self.log.read_text():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                pytest.fail(f"the server did not start: {self.log.read_text()}")
            time.sleep(0.1)

    def metrics(self, name, label, **labels):
        """The values of the metric `name` with these `labels`, summed for each value of `label`."""
        with closing(http.client.HTTPConnection("127.0.0.1", self.ports["metrics"], 60)) as server:
            server.request("GET", "/metrics")
            text = server.getresponse().read().decode()
        values = {}
        for sample in (s for f in text_string_to_metric_families(text) for s in f.samples):
            if sample.name == name and labels.items() <= sample.labels.items():
                values[sample.labels[label]] = values.get(sample.labels[label], 0) + sample.value
        return values

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def signal_triton(self, number):
        psutil.Process(self.process.pid).children()[0].send_signal(number)

    def kill(self):
        """As a crash would."""
        self.signal_triton(signal.SIGKILL)
        self.process.wait(60)

    def stop(self):
        if self.process.poll() is None:
            with suppress(IndexError, psutil.NoSuchProcess):
                self.signal_triton(signal.SIGKILL)  # faster than letting it drain
            self.process.terminate()
            self.process.wait(60)


@pytest.fixture
def start_triton(tmp_path):
    """Starts servers with the given arguments of `iqa-server serve`, for one test."""
    with ExitStack() as running:

        def start(*arguments):
            log = tmp_path / f"server-{time.monotonic_ns()}.log"
            server = Server(arguments or ("--model", "default"), log)
            running.callback(server.stop)
            return server

        yield start


@pytest.fixture(scope="session")
def triton(tmp_path_factory):
    """One server with every shipped model, which tests must leave running."""
    server = Server([], tmp_path_factory.mktemp("triton") / "server.log")
    yield server
    server.stop()
