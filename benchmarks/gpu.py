"""Speed on a GPU, from JPEG files to records with findings, as one table for a bug report.

The baseline is the least that a TOPIQ pipeline does: a DataLoader, and ResNet-50 in fp16 on the
whole image. It needs a CUDA build of torch.
"""

import argparse
import functools
import os
import platform
import sys
import tempfile
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

# Users run this for a bug report, so it makes do with the example images.
os.environ.setdefault("IQA_TEST_DATA", str(Path(__file__).parents[1] / "examples" / "images"))

import numpy as np
import onnxruntime
from materials import Server, mosaic, photo_folder
from PIL import Image
from timing import interleaved, row

from iqa_client import Client, IqaError
from iqa_core.base.cores import usable_cores
from iqa_core.base.errors import one_line

SIZES = {"768 x 512": (768, 512), "2 MP": (1920, 1080)}
Measure = Callable[[list[Path]], float]


def rate(client: Client, files: list[Path]) -> float:
    """Return images a second, after a tenth of the files as a warm-up."""
    list(client.score_many(files[: len(files) // 10 + 1]))
    start = time.perf_counter()
    records = [result.to_dict() for result in client.score_many(files)]
    if error := next((record["error"] for record in records if record["error"]), None):
        raise IqaError(error)
    return len(records) / (time.perf_counter() - start)


def resnet50():
    """ResNet-50's trunk, with random weights and its batch norms folded into the convolutions."""
    from torch import nn

    class Bottleneck(nn.Module):
        def __init__(self, channels: int, width: int, stride: int) -> None:
            super().__init__()
            self.residual = nn.Sequential(
                *(nn.Conv2d(channels, width, 1), nn.ReLU(True)),
                *(nn.Conv2d(width, width, 3, stride, 1), nn.ReLU(True)),
                nn.Conv2d(width, 4 * width, 1),
            )
            is_same = channels == 4 * width
            self.shortcut = nn.Identity() if is_same else nn.Conv2d(channels, 4 * width, 1, stride)

        def forward(self, x):
            return (self.residual(x) + self.shortcut(x)).relu_()

    layers, channels = [nn.Conv2d(3, 64, 7, 2, 3), nn.ReLU(True), nn.MaxPool2d(3, 2, 1)], 64
    for width, blocks in ((64, 3), (128, 4), (256, 6), (512, 3)):
        for block in range(blocks):
            layers.append(Bottleneck(channels, width, 2 if block == 0 and width > 64 else 1))
            channels = 4 * width
    return nn.Sequential(*layers, nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(channels, 1))


class Jpegs:
    def __init__(self, files: list[Path]) -> None:
        self._files = files

    def __len__(self) -> int:
        return len(self._files)

    def __getitem__(self, position: int) -> np.ndarray:
        return np.array(Image.open(self._files[position]).convert("RGB"))


def torch_rate(device: str, files: list[Path]) -> float:
    import torch

    dtype = torch.float16 if device == "cuda" else torch.float32
    network = resnet50().to(device, dtype, memory_format=torch.channels_last).eval()
    loader = torch.utils.data.DataLoader(
        Jpegs(files),
        batch_size=8,
        num_workers=usable_cores(),
        pin_memory=device == "cuda",
        persistent_workers=True,
    )
    with torch.inference_mode():
        for _ in range(2):  # the first starts the workers
            start, scores = time.perf_counter(), []
            for batch in loader:
                images = batch.to(device, non_blocking=True).permute(0, 3, 1, 2).to(dtype) / 255
                scores.append(network(images))
            torch.cat(scores).cpu()
    return len(files) / (time.perf_counter() - start)


def latency_ms(client: Client, files: list[Path]) -> float:
    pixels = mosaic(*Image.open(files[0]).size)
    work = {"score": functools.partial(client.score, pixels)}
    return 1000 * interleaved(work, max(1, len(files) // 40))["score"].median_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=2000, help="of each size")
    parser.add_argument("--device", choices=["cuda", "cpu"], default="cuda")
    parser.add_argument("--no-large", action="store_true", help="spares its download")
    options = parser.parse_args()
    try:
        client = Client(device=options.device)
        device = client.device_info()
    except IqaError as error:
        print(f"The benchmark is skipped: {error}", file=sys.stderr)
        return

    @functools.cache
    def large() -> Client:
        return Client(model="large", device=options.device)

    def served_rate(files: list[Path]) -> float:
        with (
            Server(str(client.model_info()), f"--device={options.device}") as server,
            Client(server.address) as remote,
        ):
            return rate(remote, files)

    rows: list[tuple[str, Measure, tuple[object, object]]] = [
        ("`default` in process, images a second", functools.partial(rate, client), (1000, 400)),
        ("`default` through Triton, images a second", served_rate, (500, 250)),
        ("`large` in process, images a second", lambda files: rate(large(), files), (400, 250)),
        ("One array with its map, ms", functools.partial(latency_ms, client), (8, 15)),
        (
            "torch ResNet-50, images a second",
            functools.partial(torch_rate, options.device),
            ("", ""),
        ),
    ]
    print(
        f"{device}, {usable_cores()} cores, {platform.platform()}, Python "
        f"{platform.python_version()}, iqa-toolkit {version('iqa-toolkit')}, "
        f"{client.model_info()}, ONNX Runtime {onnxruntime.__version__}. "
        "Targets are for an H100 with 16 cores.\n"
    )
    row("Work", *(cell for size in SIZES for cell in (size, "Target")))
    row(*["---"] * 5)
    with tempfile.TemporaryDirectory() as temporary:
        folders = [photo_folder(Path(temporary, n), options.files, *s) for n, s in SIZES.items()]
        for title, measure, targets in rows:
            if options.no_large and "large" in title:
                continue
            cells = []
            for folder, target in zip(folders, targets, strict=True):
                try:
                    cells += [f"{measure(sorted(folder.iterdir())):,.1f}", target]
                except Exception as error:  # the other rows are still worth having
                    cells += [f"not run: {one_line(error)[:100]}", target]
            row(title, *cells)


if __name__ == "__main__":
    main()
