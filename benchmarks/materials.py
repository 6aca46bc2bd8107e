"""What the benchmarks share: photos, BRISQUE, and a server."""

import contextlib
import itertools
import os
import socket
import subprocess
import sys
from pathlib import Path
from typing import Any, Self

import numpy as np
import psutil
from numpy.typing import NDArray
from PIL import Image

if "IQA_TEST_DATA" not in os.environ:
    sys.exit("Set IQA_TEST_DATA to the folder of public test data; see docs/development.md")
DATA = Path(os.environ["IQA_TEST_DATA"])
BRISQUE_FILES = [str(DATA / f"peers/brisque/brisque_{n}_live.yml") for n in ("model", "range")]


def script(name: str) -> str:
    return str(Path(sys.executable).with_name(name))


def new_brisque() -> Any:
    import cv2

    return cv2.quality.QualityBRISQUE_create(*BRISQUE_FILES)


def mosaic(width: int, height: int, first: int = 0) -> NDArray[np.uint8]:
    """Real photos side by side, so that a large image has detail in every pixel."""
    files = sorted((DATA / "photos").glob("*.png")) or [DATA / "clean.png"]
    photos = itertools.islice(itertools.cycle(files), first, None)
    step = min(Image.open(files[0]).size)
    image = Image.new("RGB", (width, height))
    for corner in itertools.product(range(0, width, step), range(0, height, step)):
        image.paste(Image.open(next(photos)), corner)
    return np.asarray(image)


def photo_folder(folder: Path, count: int, width: int, height: int) -> Path:
    """`count` JPEG files, as hard links to 20 different ones."""
    folder.mkdir()
    for number in range(count):
        path = folder / f"{number:05}.jpg"
        if number < 20:
            Image.fromarray(mosaic(width, height, number)).save(path, quality=90)
        else:
            path.hardlink_to(folder / f"{number % 20:05}.jpg")
    return folder


class Server:
    """`iqa-server serve` with one model, on free loopback ports."""

    def __init__(self, model: str = "default", *flags: str) -> None:
        self._flags = [f"--model={model}", *flags]
        with contextlib.ExitStack() as held:
            sockets = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
            self._ports = [server.getsockname()[1] for server in sockets]
        self.address = f"127.0.0.1:{self._ports[0]}"

    def start(self) -> Self:
        ports = zip(("grpc", "http", "metrics"), self._ports, strict=True)
        line = [
            script("iqa-server"),
            "serve",
            *self._flags,
            *(f"--{n}-port={p}" for n, p in ports),
        ]
        self._process = subprocess.Popen(line, stderr=subprocess.PIPE, text=True)
        if not any(line.startswith("Ready") for line in self._process.stderr or []):
            raise RuntimeError("the server did not start")
        return self

    def signal(self, number: int) -> None:
        psutil.Process(self._process.pid).children()[0].send_signal(number)

    def wait(self) -> None:
        self._process.wait()

    def cpu_time(self) -> float:
        """In seconds, of all its processes."""
        launcher = psutil.Process(self._process.pid)
        return sum(sum(p.cpu_times()[:2]) for p in (launcher, *launcher.children(recursive=True)))

    def memory_mb(self) -> tuple[float, float]:
        """Of tritonserver itself, and of its members together."""
        processes = psutil.Process(self._process.pid).children(recursive=True)
        triton, *members = (process.memory_full_info().pss / 1e6 for process in processes)
        return triton, sum(members)

    __enter__ = start

    def __exit__(self, *_: object) -> None:
        self._process.terminate()
        self.wait()
