"""`iqa-server`."""

import contextlib
import shlex
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from iqa_client.connection_flags import Connection
from iqa_core.base.devices import Device
from iqa_core.base.limits import Limits
from iqa_core.base.text import printable
from iqa_core.commands.flags import threshold, with_flag_groups
from iqa_core.commands.running import Status, complain, new_app, run
from iqa_triton.settings import Backend, Endpoint, Serving

if TYPE_CHECKING:
    from iqa_core.bundles.bundle import Bundle

app = new_app("Serve image quality models on NVIDIA Triton.")
_DEFAULTS = Limits()


def _count(text: str, **settings: Any) -> Any:
    return typer.Option(help=text, min=1, metavar="N", **settings)


def _pem(text: str) -> Any:
    return typer.Option(help=text, exists=True, dir_okay=False, resolve_path=True)


Models = Annotated[
    list[str] | None,
    typer.Option(
        "--model",
        metavar="NAME|DIR",
        help="A shipped name (all its versions), name@version, or a bundle's folder; may be "
        "repeated. [default: all shipped but large]",
    ),
]
MaxBytes = Annotated[int, _count("The largest file in one request.")]
MaxPixels = Annotated[int, _count("The most pixels in one request.")]
MaxSide = Annotated[int, _count("The longest side in one request.")]
MaxQueue = Annotated[
    int, _count("How many requests may wait for decoding, and for each pixel graph.")
]
Instances = Annotated[int, _count("Copies of each graph, on each GPU or on the CPU.")]
Decoders = Annotated[int, _count("Processes that decode images, for each model.")]
PlanCache = Annotated[
    Path | None,
    typer.Option(help="Where built plans are kept. [default: ~/.cache/iqa-toolkit/plans]"),
]


@app.command()
def serve(
    models: Models = None,
    repository: Annotated[
        Path | None,
        typer.Option(
            help="Serve what `build` wrote, in place of --model and the limits, and load new "
            "versions as they appear.",
            exists=True,
            file_okay=False,
        ),
    ] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    grpc_port: Annotated[int, _count("For gRPC.", max=65535)] = 8001,
    http_port: Annotated[int, _count("For HTTP.", max=65535)] = 8000,
    metrics_port: Annotated[int, _count("For Prometheus.", max=65535)] = 8002,
    tls_cert: Annotated[Path | None, _pem("Use TLS for gRPC, and turn HTTP off.")] = None,
    tls_key: Annotated[Path | None, _pem("The certificate's key.")] = None,
    tls_client_ca: Annotated[Path | None, _pem("Admit only clients that it signed.")] = None,
    max_bytes: MaxBytes = _DEFAULTS.max_bytes,
    max_pixels: MaxPixels = _DEFAULTS.max_pixels,
    max_side: MaxSide = _DEFAULTS.max_side,
    max_queue: MaxQueue = _DEFAULTS.max_queue,
    device: Annotated[
        Device, typer.Option(help="Where the networks run. auto takes a usable NVIDIA GPU.")
    ] = Device.AUTO,
    instances: Annotated[
        int | None, _count("Copies of each graph on the CPU. [default: from the cores]")
    ] = None,
    decoders: Annotated[
        int | None,
        _count("Processes that decode images, for each model. [default: from the cores]"),
    ] = None,
    plan_cache: PlanCache = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show Triton's whole log.")] = False,
) -> None:
    """Run NVIDIA's tritonserver until Ctrl-C, and restart it if a member dies."""
    from iqa_core.pipeline.gpu.selection import CPU
    from iqa_triton.server.device import describe_engines, probe_device
    from iqa_triton.server.launcher import check_ports, run_triton
    from iqa_triton.tensorrt.plans import needs_plans

    endpoint = Endpoint(host, grpc_port, http_port, metrics_port, tls_cert, tls_key, tls_client_ca)
    limits = Limits(max_bytes, max_pixels, max_side, max_queue)
    if repository and (models or instances or decoders or limits != _DEFAULTS):
        raise ValueError(
            "a repository's models, limits and instances are set by `iqa-server build`"
        )
    check_ports(endpoint)
    engines = describe_engines(repository) if repository else None
    if engines and device != Device.AUTO:
        raise ValueError("--device is for the python back end; this repository has another")
    description = engines or probe_device(device, (models or ["default"])[0])
    on_gpu = not engines and description != CPU
    with contextlib.ExitStack() as cleanup:
        folder = repository or Path(
            cleanup.enter_context(tempfile.TemporaryDirectory(prefix="iqa-"))
        )
        if not repository:
            serving = Serving(Backend.PYTHON, limits, on_gpu=on_gpu)
            _build_for_machine(folder, models, serving, instances, decoders)
        elif needs_plans(folder):
            plans(folder, plan_cache)
        _report("Starting Triton")
        run_triton(
            folder,
            endpoint,
            device=device if on_gpu else Device.CPU,
            device_description=description,
            watch=bool(repository),
            verbose=verbose,
            report=_report,
        )


@app.command()
def build(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="New, empty, or made by this command.")
    ],
    backend: Annotated[Backend, typer.Option(help="What runs the graphs.")],
    models: Models = None,
    max_bytes: MaxBytes = _DEFAULTS.max_bytes,
    max_pixels: MaxPixels = _DEFAULTS.max_pixels,
    max_side: MaxSide = _DEFAULTS.max_side,
    max_queue: MaxQueue = _DEFAULTS.max_queue,
    instances: Instances = 1,
    decoders: Decoders = 1,
    plan_cache: Annotated[
        Path | None,
        typer.Option(help="Also build TensorRT plans, cached here, as a running server needs."),
    ] = None,
) -> None:
    """Write a model repository for stock tritonserver, or add models and versions to one."""
    from iqa_triton.repository.shared_memory import max_shared_memory

    limits = Limits(max_bytes, max_pixels, max_side, max_queue)
    bundles, serving = _bundles(models), Serving(backend, limits, instances, decoders)
    _report(f"Wrote {', '.join(_build(folder, bundles, serving, plan_cache))} to {folder}")
    shared_mib = sum(max_shared_memory(bundle, serving) for bundle in bundles) / 2**20
    _report(
        f"Shared memory (/dev/shm), if every member gets the largest request: {shared_mib:,.0f} MiB"
    )
    if backend == Backend.TENSORRT:
        from iqa_triton.tensorrt.sizing import estimated_sizes

        _report("GPU memory, estimated; `iqa-server verify` gives TensorRT's own figures")
        _report_all(estimated_sizes(bundles, serving))
    if backend == Backend.TENSORRT and plan_cache:
        plans(folder, plan_cache)  # members that were there already may have none
    elif backend == Backend.TENSORRT:
        _report(f"Next, on the GPU that will serve it: iqa-server plans {shlex.quote(str(folder))}")


@app.command()
def verify(
    models: Models = None,
    max_side: MaxSide = _DEFAULTS.max_side,
    instances: Instances = 1,
) -> None:
    """Have TensorRT build every graph, with no GPU, and print the memory that it needs."""
    from iqa_triton.tensorrt.sizing import built_sizes

    serving = Serving(Backend.TENSORRT, Limits(max_side=max_side), instances)
    for line in built_sizes(_bundles(models), serving):
        print(printable(line), flush=True)


@app.command()
def health(
    host: Annotated[str, typer.Option(help="The server's address.")] = "127.0.0.1",
    http_port: Annotated[int, _count("Its HTTP port.", max=65535)] = 8000,
    metrics_port: Annotated[int, _count("Asked if HTTP is off, as with TLS.", max=65535)] = 8002,
) -> None:
    """Exit 0 if a server is ready, and 1 if not, as a container's health check must."""
    from iqa_core.base.errors import ServerError
    from iqa_triton.server.health import check_health

    try:
        check_health(host, http_port, metrics_port)
    except ServerError as error:
        complain(str(error))
        raise typer.Exit(1) from None


@app.command()
def plans(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A TensorRT repository.")],
    plan_cache: PlanCache = None,
) -> None:
    """Build a repository's TensorRT plans for this GPU. Run it in the serving image."""
    from iqa_core.base.cache import cache_folder
    from iqa_triton.tensorrt.plans import build_plans

    _report_all(build_plans(folder, plan_cache or cache_folder() / "plans"))


@dataclass(frozen=True)
class _ServerConnection(Connection):
    server: Annotated[str, typer.Option(metavar="HOST:PORT", envvar="IQA_SERVER")] = (
        "127.0.0.1:8001"
    )


@app.command()
@with_flag_groups
def check(
    *,
    paths: Annotated[list[str], typer.Argument(metavar="PATH...", help="Images or folders.")],
    model: Annotated[str, typer.Option(metavar="NAME|DIR")] = "default",
    tolerance: Annotated[
        float, threshold("Exit 1 if a score is more than N off, or a probability N/10.")
    ] = 0.5,
    connection: _ServerConnection,
) -> None:
    """Compare a server's scores and speed with this process's."""
    from iqa_core.presentation.wording import place
    from iqa_core.reading.folders import find_images
    from iqa_triton.server.parity import compare

    images = [path for path, _ in find_images(paths)]
    if not images:
        raise ValueError(f"no images in {', '.join(paths)}")
    with connection.client(model) as served:
        parity, failed = compare(served, model, images, tolerance)
    for result in failed:
        complain(f"{place(result)}: {result.error}")
    reading_status = Status.UNREADABLE if failed else Status.FINE
    if parity is None:
        complain("no image has a score, so nothing was compared")
        raise typer.Exit(max(reading_status, Status.USAGE))
    agreement = parity.agreement
    worst = printable(agreement.worst_place)
    rates = f"{parity.served_per_s:.1f} served, {parity.local_per_s:.1f} in process"
    print(f"images compared     {agreement.compared}")
    print(f"compared with       {agreement.reference}, on the CPU")
    print(f"mean difference     {agreement.mean_difference:.3f}")
    print(f"largest difference  {agreement.largest_difference:.3f} ({worst})")
    print(f"in a probability    {agreement.largest_probability_difference:.3f}")
    print(f"other diagnoses     {agreement.differing_diagnoses}")
    print(f"images a second     {rates}")
    status = Status.FINE if agreement.is_within(tolerance) else Status.UNDER_THRESHOLD
    raise typer.Exit(max(reading_status, status))


def main() -> None:
    """The entry point of `iqa-server`."""
    run(app, also_expected=(ValueError,))


def _bundles(models: list[str] | None) -> list["Bundle"]:
    """Return the bundles to serve. A shipped name means all its versions, as callers pin them."""
    from iqa_core.bundles.bundle import find_bundle, self_contained_identities, shipped_identities

    shipped = shipped_identities()
    names = [
        version
        for model in models or self_contained_identities()
        for version in [known for known in shipped if known.startswith(f"{model}@")] or [model]
    ]
    return [find_bundle(name) for name in reversed(dict.fromkeys(reversed(names)))]


def _build_for_machine(
    folder: Path,
    models: list[str] | None,
    serving: Serving,
    instances: int | None,
    decoders: int | None,
) -> None:
    """Size the models that were named, or `default`, for the machine. The others stay small."""
    from iqa_core.bundles.bundle import find_bundle
    from iqa_triton.server.sizing import size_for_machine

    named = {find_bundle(model).manifest.identity for model in models or ["default"]}
    bundles = _bundles(models)
    if others := [bundle for bundle in bundles if bundle.manifest.identity not in named]:
        small = replace(serving, instances=instances or 1, decoders=decoders or 1, warm_up=False)
        _build(folder, others, small)
    bundles = [bundle for bundle in bundles if bundle not in others]
    _build(folder, bundles, size_for_machine(bundles, serving, instances, decoders, _report))


def _build(
    folder: Path, bundles: list["Bundle"], serving: Serving, plan_cache: Path | None = None
) -> list[str]:
    from iqa_triton.repository.writing import build_repository
    from iqa_triton.tensorrt.plans import needs_plans

    def add_plans(staged: Path) -> None:
        if plan_cache and needs_plans(staged):
            plans(staged, plan_cache)

    return build_repository(folder, bundles, serving, add_plans)


def _report_all(lines: Iterable[str]) -> None:
    for line in lines:
        _report(line)


def _report(message: str) -> None:
    typer.echo(printable(message), err=True)
