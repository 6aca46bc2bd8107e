"""Choosing where a model runs. A GPU is used only once it has agreed with the CPU."""

import functools
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import simplejpeg

from iqa_core.base.arrays import Graph
from iqa_core.base.devices import Device, DeviceError
from iqa_core.base.errors import one_line
from iqa_core.bundles.manifest import Manifest
from iqa_core.pipeline.fusion import Judgement
from iqa_core.pipeline.gpu import runtimes
from iqa_core.pipeline.gpu.batching import BatchedGraph
from iqa_core.pipeline.gpu.card import Card, find_card
from iqa_core.pipeline.gpu.layouts import layout_for
from iqa_core.pipeline.judge import judge

CPU = "CPU"
TOLERANCE = 1.5
"""In points: for the check picture's score, and for the mean difference between its maps."""

_CHECK_PICTURE = Path(__file__).with_name("check.jpg")
_log = logging.getLogger("iqa")


@dataclass(frozen=True)
class Placement:
    """Where a model runs."""

    description: str = CPU
    """Names the card and the runtime."""
    gpu_graphs: Mapping[str, BatchedGraph] = field(default_factory=dict)
    """By stage. The other stages run on the CPU."""


def require_gpu() -> None:
    """Raise `DeviceError` unless there is a card with a runtime installed. Nothing is loaded."""
    try:
        _find_gpu()
    except DeviceError as error:
        raise DeviceError(f"device cuda cannot be used: {error}") from error


def select_device(
    device: Device,
    manifest: Manifest,
    files: Mapping[str, Path],
    load_on_cpu: Callable[[], Mapping[str, Graph]],
) -> Placement:
    """Put a model's networks on the fastest runtime that passes the check.

    Args:
        device: What the user asked for. If `AUTO` cannot use an installed runtime, it logs why.
        manifest: The model's.
        files: The ONNX file of each stage that may go to the GPU.
        load_on_cpu: Returns all its stages on the CPU, to check against.

    Raises:
        DeviceError: `device` is `CUDA`, and no runtime starts and agrees with the CPU.
    """
    if device == Device.CPU or (device == Device.AUTO and not runtimes.is_any_installed()):
        return Placement()
    try:
        return _place_on_gpu(manifest, files, load_on_cpu)
    except DeviceError as error:
        if device == Device.CUDA:
            raise DeviceError(f"device cuda cannot be used: {error}") from error
        _warn_once(f"Scoring on the CPU: {error}")
        return Placement()


def unused_card_advice() -> str | None:
    """Return how to use this machine's NVIDIA card, or None if it has none."""
    try:
        return find_card().install_advice()
    except DeviceError:
        return None


def _find_gpu() -> tuple[Card, list[runtimes.Runtime]]:
    card = find_card()
    if found := list(runtimes.find_runtimes(card)):
        return card, found
    raise DeviceError(f"no runtime for this card is installed. {card.install_advice()}")


def _place_on_gpu(
    manifest: Manifest, files: Mapping[str, Path], load_on_cpu: Callable[[], Mapping[str, Graph]]
) -> Placement:
    card, candidates = _find_gpu()
    picture, cpu_graphs = simplejpeg.decode_jpeg(_CHECK_PICTURE.read_bytes()), load_on_cpu()
    expected = judge(picture, manifest, cpu_graphs)
    failures: list[str] = []
    for runtime in candidates:
        try:
            graphs = _gpu_graphs(manifest, files, card, runtime)
            _compare(judge(picture, manifest, {**cpu_graphs, **graphs}), expected)
        except Exception as error:  # of ONNX, a provider or a driver, which share no base class
            graphs = {}  # frees the card for the next runtime
            failures.append(f"{runtime.name} failed on the {card.name}: {one_line(error)}")
            continue
        if failures:
            _warn_once(f"Scoring on {runtime.name}: {'; '.join(failures)}")
        return Placement(f"{card.name} ({runtime.name})", graphs)
    raise DeviceError("; ".join(failures))


def _gpu_graphs(
    manifest: Manifest, files: Mapping[str, Path], card: Card, runtime: runtimes.Runtime
) -> dict[str, BatchedGraph]:
    from iqa_core.pipeline.gpu.engines import load_engine

    layouts = {
        stage.name: layout
        for stage in manifest.stages
        if stage.name in files and (layout := layout_for(stage, manifest))
    }
    if not layouts:
        raise DeviceError(f"{manifest.identity} has no stage whose only input is a picture")
    graphs = {}
    for number, (name, layout) in enumerate(layouts.items(), 1):
        title = f"{name} of {manifest.identity} ({number} of {len(layouts)})"
        load = functools.partial(load_engine, files[name], title, card, runtime)
        graphs[name] = BatchedGraph(load, layout)
    return graphs


def _compare(actual: Judgement, expected: Judgement) -> None:
    assert actual.quality_map is not None
    assert expected.quality_map is not None
    map_error = float(np.abs(actual.quality_map - expected.quality_map).mean())
    if not (abs(actual.score - expected.score) <= TOLERANCE and map_error <= TOLERANCE):  # or NaN
        raise DeviceError(
            f"it scores the check picture {actual.score:.1f} and the CPU {expected.score:.1f}, "
            f"and their maps differ by {map_error:.1f}"
        )


@functools.cache
def _warn_once(message: str) -> None:
    _log.warning("%s", message)
