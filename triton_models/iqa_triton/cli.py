"""`iqa-server`."""

import contextlib
import shlex
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from iqa_client.connection_flags import Connection
from iqa_core.base.limits import Limits
from iqa_core.base.text import printable
from iqa_core.commands.flags import threshold, with_flag_groups
from iqa_core.commands.running import Status, complain, new_app, run
from iqa_triton.settings import Backend, Endpoint, Serving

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
        help="A shipped model or a bundle's folder; may be repeated. [default: all shipped]",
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
    instances: Instances = 1,
    decoders: Decoders = 1,
    plan_cache: PlanCache = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show Triton's whole log.")] = False,
) -> None:
    """Start NVIDIA's tritonserver with the models, until Ctrl-C."""
    from iqa_triton.launcher import check_ports, run_triton
    from iqa_triton.plans import needs_plans

    endpoint = Endpoint(host, grpc_port, http_port, metrics_port, tls_cert, tls_key, tls_client_ca)
    limits = Limits(max_bytes, max_pixels, max_side, max_queue)
    serving = Serving(Backend.PYTHON, limits, instances, decoders)
    if repository and (models or serving != Serving(Backend.PYTHON)):
        raise ValueError(
            "a repository's models, limits and instances are set by `iqa-server build`"
        )
    check_ports(endpoint)
    places = ", ".join(f"{name} {host}:{port}" for name, port in endpoint.ports.items())
    with contextlib.ExitStack() as cleanup:
        folder = repository or Path(
            cleanup.enter_context(tempfile.TemporaryDirectory(prefix="iqa-"))
        )
        if not repository:
            _build(folder, models, serving)
        elif needs_plans(folder):
            plans(folder, plan_cache)
        _say("Starting Triton")
        run_triton(
            folder,
            endpoint,
            watch=bool(repository),
            verbose=verbose,
            on_ready=lambda: _say(f"Ready: {places}"),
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
    limits = Limits(max_bytes, max_pixels, max_side, max_queue)
    ensembles = _build(folder, models, Serving(backend, limits, instances, decoders), plan_cache)
    _say(f"Wrote {', '.join(ensembles)} to {folder}")
    if backend == Backend.TENSORRT and plan_cache:
        plans(folder, plan_cache)  # members that were there already may have none
    elif backend == Backend.TENSORRT:
        _say(f"Next, on the GPU that will serve it: iqa-server plans {shlex.quote(str(folder))}")


@app.command()
def plans(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A TensorRT repository.")],
    plan_cache: PlanCache = None,
) -> None:
    """Build a repository's TensorRT plans for this GPU. Run it in the serving image."""
    from iqa_triton.binary import cache_folder
    from iqa_triton.plans import build_plans

    for line in build_plans(folder, plan_cache or cache_folder() / "plans"):
        _say(line)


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
    tolerance: Annotated[float, threshold("Exit 1 if a score is more than N off.")] = 0.5,
    connection: _ServerConnection,
) -> None:
    """Compare a server's scores and speed with this process's."""
    from iqa_client import Client
    from iqa_core.presentation.wording import place
    from iqa_core.reading.folders import find_images
    from iqa_triton.parity import compare

    images = [path for path, _ in find_images(paths)]
    if not images:
        raise ValueError(f"no images in {', '.join(paths)}")
    with connection.open(model) as served, Client(model=model) as local:
        found, failed = compare(served, local, images)
    for result in failed:
        complain(f"{place(result)}: {result.error}")
    reading_status = Status.UNREADABLE if failed else Status.FINE
    if found is None:
        complain("no image has a score, so nothing was compared")
        raise typer.Exit(max(reading_status, Status.USAGE))
    print(f"images compared     {found.compared}")
    print(f"mean difference     {found.mean_difference:.3f}")
    print(f"largest difference  {found.largest_difference:.3f} ({printable(found.worst_place)})")
    print(f"other diagnoses     {found.other_diagnoses}")
    print(
        f"images a second     {found.served_per_s:.1f} served, {found.local_per_s:.1f} in process"
    )
    status = Status.UNDER_THRESHOLD if found.largest_difference > tolerance else Status.FINE
    raise typer.Exit(max(reading_status, status))


def main() -> None:
    run(app, also_expected=(ValueError,))


def _build(
    folder: Path, models: list[str] | None, serving: Serving, plan_cache: Path | None = None
) -> list[str]:
    from iqa_core.bundles.bundle import find_bundle, shipped_names
    from iqa_triton.plans import needs_plans
    from iqa_triton.repository import build_repository

    def add_plans(staged: Path) -> None:
        if plan_cache and needs_plans(staged):
            plans(staged, plan_cache)

    bundles = [find_bundle(name) for name in dict.fromkeys(models or shipped_names())]
    return build_repository(folder, bundles, serving, add_plans)


def _say(message: str) -> None:
    typer.echo(printable(message), err=True)
