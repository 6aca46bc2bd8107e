"""The whole pipeline for one picture, wherever its graphs run."""

from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

from iqa_core.base.arrays import Array, Graph, Pixels, Tensors
from iqa_core.bundles.manifest import PIXELS, FusionRule, Manifest, Stage
from iqa_core.pipeline.fusion import Judgement, fuse
from iqa_core.pipeline.preprocess import frame, small_views
from iqa_core.pipeline.tiling import run_tiled


def run_stages(
    pixels: Pixels,
    manifest: Manifest,
    graphs: Mapping[str, Graph],
    overlap: bool = False,
    valid: Array | None = None,
    on_gpu: Collection[str] = (),
) -> Tensors:
    """Return every view and every stage's outputs, by name. The arguments are those of `judge`."""

    def run(stages: Sequence[Stage], tensors: Tensors) -> Tensors:
        for stage in stages:
            graph, inputs = graphs[stage.name], {name: tensors[name] for name in stage.inputs}
            is_tiled = PIXELS in inputs
            tensors |= run_tiled(graph, inputs, manifest.grid) if is_tiled else graph(inputs)
        return tensors

    framed = frame(pixels, manifest, valid)
    if not (overlap and manifest.thumbnail_side):
        return run(manifest.stages, framed | small_views(framed[PIXELS], manifest))
    of_pixels = [s for s in manifest.stages if set(s.inputs) == {PIXELS}]
    # On the CPU each graph uses every core, so side by side they would slow each other down.
    of_thumbnails = [s for s in manifest.stages if s.name in on_gpu and s not in of_pixels]
    with ThreadPoolExecutor(1, "iqa-views") as helper:
        views = helper.submit(lambda: run(of_thumbnails, small_views(framed[PIXELS], manifest)))
        tensors = run(of_pixels, dict(framed)) | views.result()
    return run([s for s in manifest.stages if s not in of_pixels + of_thumbnails], tensors)


def judge(
    pixels: Pixels,
    manifest: Manifest,
    graphs: Mapping[str, Graph],
    rule: FusionRule | None = None,
    overlap: bool = False,
    valid: Array | None = None,
    on_gpu: Collection[str] = (),
) -> Judgement:
    """Score one picture.

    Args:
        pixels: [height, width, 3], with something to judge.
        manifest: The model's.
        graphs: A function for each of its stages, by name.
        rule: How to combine the experts, if not by the model's own rule.
        overlap: Make the thumbnail on another thread while the pixels' stages run.
        valid: [height, width], false where pixels are missing.
        on_gpu: The stages that run on a GPU, which `overlap` runs side by side.

    Raises:
        ModelError: A graph cannot be loaded or run.
    """
    tensors = run_stages(pixels, manifest, graphs, overlap, valid, on_gpu)
    return fuse(tensors, pixels.shape[0], pixels.shape[1], manifest, rule)
