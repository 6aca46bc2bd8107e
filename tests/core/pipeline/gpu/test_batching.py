"""Batching, with the graphs that a GPU gets, on the CPU provider."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from iqa_core.base.errors import ImageError, ModelError
from iqa_core.bundles.bundle import find_bundle
from iqa_core.bundles.manifest import Grid
from iqa_core.pipeline.gpu.batching import BatchedGraph
from iqa_core.pipeline.gpu.half_graph import to_half
from iqa_core.pipeline.gpu.layouts import Canvas, Stack, layout_for
from iqa_core.pipeline.gpu.static_graph import to_static
from iqa_core.pipeline.onnx_graph import OnnxGraph
from iqa_core.pipeline.preprocess import cut_whole

GRID = Grid("dense", 32, border=2, margin_cells=4)
STACK = Stack("X", 8, (2, 2, 3))


def items(*values):
    return {"X": np.array(values, np.uint8)[:, None, None, None] * np.ones((2, 2, 3), np.uint8)}


def first_value(batch):
    return {"Y": batch["X"][:, 0, 0, :1].astype(np.float32)}


@pytest.fixture(scope="module")
def features():
    bundle = find_bundle("default")
    return bundle.graph(bundle.manifest.stages[0])


@pytest.fixture(scope="module")
def tiles(picture):
    sizes = [(96, 160), (33, 200), (130, 64), (64, 64)]
    return [cut_whole(picture[n * 50 :][:h, :w], GRID) for n, (h, w) in enumerate(sizes)]


def test_a_tile_gets_the_same_features_alone_in_any_batch_and_with_no_canvas(features, tiles):
    canvas = Canvas(GRID, 16)
    graph, batch = OnnxGraph(to_static(features, canvas), 1), canvas.new_inputs()

    def run(chosen):
        slots = canvas.place([tile.shape for tile in chosen]).values()
        canvas.pack(batch, list(zip(chosen, slots, strict=True)))
        (output,) = graph(batch).values()
        return [canvas.unpack(output, slot) for slot in slots]

    together, reference = run(tiles), OnnxGraph(to_half(features), 1)
    for tile, in_batch in zip(tiles, together, strict=True):
        assert np.array_equal(in_batch, run([tile])[0])
        (expected,) = reference({"PIXELS": tile}).values()
        assert np.abs(in_batch - expected).mean() < 2e-3 * expected.mean()


@given(st.lists(st.tuples(st.integers(1, 30), st.integers(1, 30)), min_size=1, max_size=20))
def test_tiles_keep_their_distance_and_the_oldest_always_has_a_place(sizes):
    slots = Canvas(GRID, 30).place([(1, 32 * h + 4, 32 * w + 4, 3) for h, w in sizes])
    assert 0 in slots
    for position, slot in slots.items():
        assert np.ones((30, 30))[slot].shape == sizes[position]
    for first, second in itertools.combinations(slots.values(), 2):
        gaps = [max(a.start - b.stop, b.start - a.stop) for a, b in zip(first, second, strict=True)]
        assert max(gaps) >= GRID.margin_cells


@pytest.mark.parametrize(
    ("size", "count"), [((512, 768), 12), ((1080, 1920), 2), ((1632, 1224), 2)]
)
def test_a_full_canvas_holds_several_photos(size, count):
    manifest = find_bundle("default").manifest
    shape = cut_whole(np.zeros((*size, 3), np.uint8), manifest.grid).shape
    assert len(layout_for(manifest.stages[0], manifest).place([shape] * 20)) == count


def test_calls_that_wait_share_a_batch_and_each_gets_its_own_rows():
    shapes, release = [], threading.Event()

    def graph(batch):
        release.wait(30)
        shapes.append(batch["X"].shape)
        return first_value(batch)

    batched = BatchedGraph(lambda _: graph, STACK)
    with ThreadPoolExecutor(18) as pool:
        futures = [pool.submit(batched, items(n)) for n in range(18)]
        time.sleep(0.5)
        release.set()
    assert [future.result()["Y"].item() for future in futures] == list(range(18))
    assert set(shapes) == {(8, 2, 2, 3)}
    assert len(shapes) <= 4


def test_a_call_larger_than_a_batch_is_split():
    outputs = BatchedGraph(lambda _: first_value, STACK)(items(*range(21)))
    assert outputs["Y"].ravel().tolist() == list(range(21))


@pytest.mark.parametrize("fails_in", ["load", "run"])
def test_running_out_of_memory_halves_the_batch(fails_in):
    loaded = []

    def run(batch):
        if len(batch["X"]) > 2:
            raise MemoryError
        return first_value(batch)

    def load(layout):
        loaded.append(layout.size)
        if fails_in == "load":
            run(layout.new_inputs())
        return run

    batched = BatchedGraph(load, STACK)
    with ThreadPoolExecutor(8) as pool:
        outputs = list(pool.map(batched, [items(n, n + 1, n + 2) for n in range(40)]))
    assert [o["Y"].ravel().tolist() for o in outputs] == [[n, n + 1, n + 2] for n in range(40)]
    assert loaded == [8, 4, 2]


def test_a_smaller_canvas_takes_a_large_tile_in_parts(features, picture):
    def load(layout):
        if layout.size > 16:
            raise MemoryError
        return OnnxGraph(to_static(features, layout), 1)

    inputs = {"PIXELS": cut_whole(picture[:100], GRID)}
    (actual,) = BatchedGraph(load, Canvas(GRID, 32))(inputs).values()
    (expected,) = OnnxGraph(to_half(features), 1)(inputs).values()
    assert np.abs(actual - expected).mean() < 2e-3 * expected.mean()


@pytest.mark.parametrize(
    ("failure", "raised"), [(MemoryError, ImageError), (ModelError, ModelError)]
)
def test_a_failure_costs_only_the_calls_that_meet_it(failure, raised):
    def graph(batch):
        if batch["X"][0].any():
            raise failure
        return first_value(batch)

    batched = BatchedGraph(lambda _: graph, STACK)
    with pytest.raises(raised):
        batched(items(1))
    assert batched(items(0))["Y"].item() == 0


def test_onnx_runtime_running_out_of_memory_is_a_memory_error():
    from onnx import parser

    text = """<ir_version: 8, opset_import: ["": 17]>
        huge (int64[1] size) => (float[n] zeros) { zeros = ConstantOfShape(size) }"""
    for keep_memory in (True, False):
        graph = OnnxGraph(parser.parse_model(text).SerializeToString(), 1, keep_memory)
        with pytest.raises(MemoryError):
            graph({"size": np.array([2**50])})
