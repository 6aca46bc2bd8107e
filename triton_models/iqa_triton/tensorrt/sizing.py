"""The table of GPU memory that `build` and `verify` print."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from iqa_core.bundles.bundle import Bundle
from iqa_triton import shapes
from iqa_triton.repository.models import tensorrt_graph
from iqa_triton.settings import Serving
from iqa_triton.tensorrt.engines import build_engine
from iqa_triton.tensorrt.memory import buffer_memory, estimate_memory

_Measure = Callable[[bytes, Mapping[str, shapes.ShapeRange], str], int]


def estimated_sizes(bundles: Sequence[Bundle], serving: Serving) -> Iterator[str]:
    """Return the table's lines, from the graphs alone."""
    return _table(bundles, serving, lambda graph, profile, _: estimate_memory(graph, profile))


def built_sizes(bundles: Sequence[Bundle], serving: Serving) -> Iterator[str]:
    """Return the table's lines, from real engines. Raises `ModelError` for a rejected graph."""
    return _table(bundles, serving, build_engine)


def _table(bundles: Sequence[Bundle], serving: Serving, measure: _Measure) -> Iterator[str]:
    width = max(len("total"), *(len(bundle.manifest.identity) for bundle in bundles))

    def line(name: str, graphs: int, engines: int, buffers: int) -> str:
        engines_mb, buffers_mb = (size * serving.instances / 1e6 for size in (engines, buffers))
        return f"{name:{width}}  {graphs:6}  {engines_mb:10,.0f}  {buffers_mb:10,.0f}"

    rows: list[tuple[int, int, int]] = []
    for bundle in bundles:
        manifest, engines, buffers = bundle.manifest, 0, 0
        for stage in manifest.stages:
            graph = tensorrt_graph(bundle, stage)
            profile = shapes.engine_profile(stage, manifest, serving.limits)
            engines += measure(graph, profile, str(bundle.file(stage)))
            buffers += buffer_memory(graph, profile)
        if not rows:
            yield f"{'model':{width}}  graphs  engines MB  buffers MB"
        rows.append((len(manifest.stages), engines, buffers))
        yield line(manifest.identity, *rows[-1])
    yield line("total", *map(sum, zip(*rows, strict=True)))
