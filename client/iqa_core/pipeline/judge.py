"""The whole pipeline for one picture, wherever its graphs run."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

from iqa_core.base.arrays import Pixels, Tensors
from iqa_core.bundles.manifest import PIXELS, FusionRule, Manifest, Stage
from iqa_core.pipeline.fusion import Judgement, fuse
from iqa_core.pipeline.preprocess import preprocess
from iqa_core.pipeline.tiling import Graph, run_tiled


def run_stages(
    pixels: Pixels, manifest: Manifest, graphs: Mapping[str, Graph], overlap: bool = False
) -> Tensors:
    """With `overlap`, the other views are made and read while the pixels are."""

    def run(stages: Sequence[Stage], tensors: Tensors) -> Tensors:
        for stage in stages:
            graph, inputs = graphs[stage.name], {name: tensors[name] for name in stage.inputs}
            is_tiled = PIXELS in inputs
            tensors |= run_tiled(graph, inputs, manifest.grid) if is_tiled else graph(inputs)
        return tensors

    if not overlap:
        return run(manifest.stages, preprocess(pixels, manifest))
    of_pixels = [s for s in manifest.stages if set(s.inputs) == {PIXELS}]
    of_others = [s for s in manifest.stages if set(s.inputs) <= set(manifest.views) - {PIXELS}]
    with ThreadPoolExecutor(1, "iqa-views") as helper:
        aside = helper.submit(lambda: run(of_others, preprocess(pixels, manifest)))
        tensors = run(of_pixels, {PIXELS: pixels}) | aside.result()
    return run([s for s in manifest.stages if s not in of_pixels + of_others], tensors)


def judge(
    pixels: Pixels,
    manifest: Manifest,
    graphs: Mapping[str, Graph],
    rule: FusionRule | None = None,
    overlap: bool = False,
) -> Judgement:
    tensors = run_stages(pixels, manifest, graphs, overlap)
    return fuse(tensors, pixels.shape[0], pixels.shape[1], manifest, rule)
