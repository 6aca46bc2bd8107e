"""The host's share of scoring a JPEG: its CPU time, as a multiple of the time to decode it.

The model has the default's manifest and graphs that cost nothing, as they would on a GPU. The
ratios are of CPU time, so they need neither a GPU nor an idle machine.
"""

import argparse
import hashlib
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import simplejpeg
from materials import Server, photo_folder
from msgspec.structs import replace
from onnx import TensorProto, helper, numpy_helper
from timing import row

from iqa_client import Client
from iqa_core.bundles.bundle import MANIFEST_FILE, find_bundle
from iqa_core.bundles.manifest import CELL_PROBABILITIES, PIXELS, Grid, Stage

# Width, height, files, and the targets in process and through Triton.
CASES = [(768, 512, 100, 2.5, 4.5), (1920, 1080, 40, 1.6, 2.5)]
ROUNDS = 5


def free_graph(stage: Stage, grid: Grid) -> bytes:
    """Return a graph that gives constants, in as many rows as its first varying input implies."""
    source, spec = next((name, spec) for name, spec in stage.inputs.items() if -1 in spec.shape)
    axes = range(1, len(spec.shape))
    starts, ends, steps = [0] * len(axes), [1] * len(axes), [1] * len(axes)
    if source == PIXELS:  # one pixel of each cell
        starts[:2], ends[:2], steps[:2] = [2 * grid.border] * 2, [2**31] * 2, [grid.cell] * 2
    constants = {"starts": starts, "ends": ends, "axes": axes, "steps": steps, "column": [-1, 1]}
    constants = {name: np.array(values, np.int64) for name, values in constants.items()}
    nodes = [
        helper.make_node("Slice", [source, "starts", "ends", "axes", "steps"], ["sample"]),
        helper.make_node("Reshape", ["sample", "column"], ["rows"]),
        helper.make_node("Shape", ["rows"], ["shape"]),
    ]
    for name, output in stage.outputs.items():
        values = np.full((1, output.shape[-1]), 0.5, np.float32)
        if name == CELL_PROBABILITIES:  # a little of every fault
            values[0] = 0.2 / (values.size - 1)
            values[0, 0] = 0.8
        constants[f"{name}/row"] = values
        operator, others = ("Expand", ["shape"]) if -1 in output.shape else ("Identity", [])
        nodes.append(helper.make_node(operator, [f"{name}/row", *others], [name]))

    def declare(specs):
        return [
            helper.make_tensor_value_info(
                name,
                TensorProto.UINT8 if spec.dtype == "uint8" else TensorProto.FLOAT,
                [None if size == -1 else size for size in spec.shape],
            )
            for name, spec in specs.items()
        ]

    tensors = [numpy_helper.from_array(values, name) for name, values in constants.items()]
    graph = helper.make_graph(nodes, "free", declare(stage.inputs), declare(stage.outputs), tensors)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    return model.SerializeToString()


def free_bundle(folder: Path, model: str = "default") -> Path:
    manifest, stages = find_bundle(model).manifest, []
    folder.mkdir()
    for stage in manifest.stages:
        graph = free_graph(stage, manifest.grid)
        (folder / f"{stage.name}.onnx").write_bytes(graph)
        stages.append(replace(stage, sha256=hashlib.sha256(graph).hexdigest()))
    manifest = replace(manifest, name="free", stages=tuple(stages))
    (folder / MANIFEST_FILE).write_text(manifest.to_json())
    return folder


def cpu_ratio(client: Client, files: list[Path], cpu_time: Callable[[], float]) -> float:
    """Return the median, over rounds, of the CPU time to score `files` over that to decode them."""
    contents, ratios = [path.read_bytes() for path in files], []
    for _ in range(1 + ROUNDS):
        start = time.thread_time()
        for data in contents:
            simplejpeg.decode_jpeg(data)
        decoding, start = time.thread_time() - start, cpu_time()
        if any(result.score is None for result in client.score_many(files)):
            raise RuntimeError("an image has no score")
        ratios.append((cpu_time() - start) / decoding)
    return statistics.median(ratios[1:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="default", help="whose manifest to use")
    parser.add_argument("--only", choices=["process", "triton"])
    options = parser.parse_args()
    row("Where", "JPEG", "Times decoding", "Target")
    row(*["---"] * 4)
    with tempfile.TemporaryDirectory() as temporary:
        bundle = free_bundle(Path(temporary, "free"), options.model)
        folders = [photo_folder(Path(temporary, str(w)), n, w, h) for w, h, n, *_ in CASES]

        def report(where: str, client: Client, cpu_time: Callable[[], float], column: int) -> None:
            for (width, height, _, *targets), folder in zip(CASES, folders, strict=True):
                ratio = cpu_ratio(client, sorted(folder.iterdir()), cpu_time)
                row(where, f"{width} x {height}", f"{ratio:.2f}", targets[column])

        if options.only != "triton":
            report("In process", Client(model=bundle, device="cpu"), time.process_time, 0)
        if options.only != "process":
            with Server(str(bundle)) as server, Client(server.address, model="free") as client:
                report("Triton, all server processes", client, server.cpu_time, 1)


if __name__ == "__main__":
    main()
