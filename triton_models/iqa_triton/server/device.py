"""Finding out, before Triton starts, where the members will run their graphs."""

import contextlib
import logging
import multiprocessing
import os
import re
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from pathlib import Path

from iqa_client import Client
from iqa_core.base.devices import Device, DeviceError
from iqa_core.pipeline.gpu.card import find_card
from iqa_core.pipeline.gpu.runtimes import is_any_installed
from iqa_core.pipeline.gpu.selection import CPU
from iqa_triton.settings import CONFIG_FILE, Backend

_ENGINE_BACKEND = re.compile(rf'^backend: "({Backend.TENSORRT}|{Backend.ONNXRUNTIME})"', re.M)


def probe_device(device: Device, model: str | os.PathLike[str]) -> str:
    """Check `device` with `model`, and return its description. This fills the engine cache too.

    Raises:
        DeviceError: `device` is `CUDA`, and cannot be used.
    """
    if device == Device.CPU or (device == Device.AUTO and not is_any_installed()):
        return CPU
    # In a child, as a process keeps some of the GPU's memory until it ends.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as child:
        try:
            return child.submit(_describe, device, model).result()
        except BrokenExecutor:
            if device == Device.CUDA:
                raise DeviceError("device cuda cannot be used: its runtime crashed") from None
    logging.getLogger("iqa").warning("Scoring on the CPU: the GPU's runtime crashed")
    return CPU


def describe_engines(repository: Path) -> str | None:
    """Return where Triton's own back ends run a repository's graphs, or None if Python does."""
    for config in repository.glob(f"*/{CONFIG_FILE}"):
        if backend := _ENGINE_BACKEND.search(config.read_text("utf-8")):
            name = CPU
            with contextlib.suppress(DeviceError):
                name = find_card().name
            return f"{name} (Triton's {backend[1]} back end)"
    return None


def _describe(device: Device, model: str | os.PathLike[str]) -> str:
    return Client(model=model, device=device).device_info()
