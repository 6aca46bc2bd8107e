"""`iqa-client`. Commands import what they need late, so that `--help` answers at once."""

import atexit
import gc
import io
import itertools
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from iqa_client._cli import options as shared
from iqa_client._cli.options import MapKind, Order, OutputFormat, threshold
from iqa_client._commands import Status, leave_closed_pipe, new_app, printable, run
from iqa_client._limits import MAX_PIXELS, TIMEOUT_S

if TYPE_CHECKING:
    from iqa_client._client import Job
    from iqa_client._reading import ReadOptions

app = new_app(
    "How good an image is, what is wrong with it, and where. "
    "Scores run from 0 to 100, and higher is better."
)


@app.command()
def score(
    context: typer.Context,
    paths: shared.Paths = None,
    files_from: shared.FilesFrom = None,
    form: Annotated[
        OutputFormat | None,
        typer.Option("--format", help="[default: table; with -o, by its suffix, else jsonl]"),
    ] = None,
    null: Annotated[bool, typer.Option("--null", "-0", help="Paths only, for xargs -0.")] = False,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", dir_okay=False, help="Write here.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on where -o stopped.")] = False,
    fail_under: Annotated[
        float | None, threshold("Exit 1 if an image is blank or under N.")
    ] = None,
    below: Annotated[float | None, threshold("Show only images that are blank or under N.")] = None,
    at_least: Annotated[float | None, threshold("Show only images that reach N.")] = None,
    distortion: Annotated[
        list[str] | None,
        typer.Option(metavar="LABEL", help="Show only this diagnosis; may be repeated."),
    ] = None,
    sort: Annotated[Order | None, typer.Option(help="Which come first.")] = None,
    best: shared.Best = False,
    intensity_range: shared.Range = None,
    resize: shared.Resize = None,
    max_pixels: shared.MaxPixels = MAX_PIXELS,
    model: shared.Model = "default",
    fusion: shared.Fusion = None,
    jobs: shared.Jobs = None,
    server: shared.Server = None,
    timeout: shared.Timeout = TIMEOUT_S,
    tls: shared.UseTls = False,
    tls_ca: shared.TlsCa = None,
    tls_cert: shared.TlsCert = None,
    tls_key: shared.TlsKey = None,
) -> None:
    """Score images from 0 to 100; higher is better.

    Exit status: 0 fine, 1 an image fell under --fail-under, 2 wrong usage, 3 a file could not be
    read (the others are still scored), 4 the server failed. The highest wins.
    """
    from iqa_client._cli.progress import showing_progress
    from iqa_client._cli.score import Output, score_and_write
    from iqa_client._cli.selection import Selection, Verdict

    if resume and not out:
        raise ValueError("--resume needs -o FILE")
    if null and form not in (None, OutputFormat.PATHS):
        raise ValueError("--null goes with --format paths")
    selection = Selection(below, at_least, tuple(distortion or ()), sort)
    output = Output(
        OutputFormat.PATHS if null else form or _format_for(out), out, resume, null, best, selection
    )
    work = _find_work(context, out)
    if len(paths or []) == 1 and not (files_from or jobs):  # one picture may have all the cores
        first = list(itertools.islice(work, 2))
        work, jobs = itertools.chain(first, work), 1 if len(first) == 1 else None
    verdict = Verdict(fail_under)
    try:
        with (
            shared.connect(context.params) as client,
            showing_progress(None if files_from else paths) as progress,
        ):
            score_and_write(client, work, jobs, output, verdict, progress)
    except BrokenPipeError:
        raise leave_closed_pipe() from None
    if fail_under is not None and not verdict.count:
        raise ValueError("no images were found, so --fail-under has checked nothing")
    _finish(verdict.count, verdict.status)


@app.command("map")
def draw_map(
    context: typer.Context,
    path: Annotated[str, typer.Argument(metavar="PATH", help="An image, or - for stdin.")],
    out: Annotated[Path, typer.Option("--out", "-o", dir_okay=False, help="The picture to write.")],
    show: Annotated[MapKind, typer.Option(help="Scores, or likeliest labels.")] = MapKind.QUALITY,
    plane: Annotated[
        str | None, typer.Option(metavar="Z=9,C=0", help="Of a stack. [default: the first]")
    ] = None,
    intensity_range: shared.Range = None,
    resize: shared.Resize = None,
    max_pixels: shared.MaxPixels = MAX_PIXELS,
    model: shared.Model = "default",
    fusion: shared.Fusion = None,
    server: shared.Server = None,
    timeout: shared.Timeout = TIMEOUT_S,
    tls: shared.UseTls = False,
    tls_ca: shared.TlsCa = None,
    tls_cert: shared.TlsCert = None,
    tls_key: shared.TlsKey = None,
) -> None:
    """Draw an image's quality map over it, with a colour bar. Higher is better."""
    from iqa_client._cli.formats import Table
    from iqa_client._cli.map import parse_index, write_map

    index = parse_index(plane) if plane else None
    with shared.connect(context.params) as client:
        result = write_map(client, path, index, _read_options(context), show, out)
    Table().write([result], sys.stdout)


@app.command()
def report(
    context: typer.Context,
    out: Annotated[Path, typer.Option("--out", "-o", dir_okay=False, help="The page to write.")],
    paths: shared.Paths = None,
    files_from: shared.FilesFrom = None,
    best: shared.Best = False,
    intensity_range: shared.Range = None,
    resize: shared.Resize = None,
    max_pixels: shared.MaxPixels = MAX_PIXELS,
    model: shared.Model = "default",
    fusion: shared.Fusion = None,
    jobs: shared.Jobs = None,
    server: shared.Server = None,
    timeout: shared.Timeout = TIMEOUT_S,
    tls: shared.UseTls = False,
    tls_ca: shared.TlsCa = None,
    tls_cert: shared.TlsCert = None,
    tls_key: shared.TlsKey = None,
) -> None:
    """Write one HTML page with the spread of scores, the diagnoses and a gallery, worst first."""
    from iqa_client._cli.progress import showing_progress
    from iqa_client._cli.report import write_report
    from iqa_client._cli.selection import Verdict

    work, verdict = _find_work(context, out), Verdict()
    with (
        shared.connect(context.params) as client,
        showing_progress(None if files_from else paths) as progress,
    ):
        write_report(client, work, jobs, best, out, verdict, progress)
    typer.echo(printable(f"Wrote {out}"), err=True)
    _finish(verdict.count, verdict.status)


@app.command()
def models(
    context: typer.Context,
    server: shared.Server = None,
    timeout: shared.Timeout = TIMEOUT_S,
    tls: shared.UseTls = False,
    tls_ca: shared.TlsCa = None,
    tls_cert: shared.TlsCert = None,
    tls_key: shared.TlsKey = None,
) -> None:
    """List the shipped models, or a server's."""
    with shared.connect(context.params) as client:
        found = client.models()
    for model in found:
        print(printable(f"{model!s:<14}{model.description}"))
        if model.labels:
            print(printable(f"{'':<14}labels: {', '.join(model.labels)}"))


def main() -> None:
    # NumPy's BLAS has no work here, and its idle threads would take time from the networks.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Nearly all that imports make lives to the end, so looking through it is time lost.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    warnings.filterwarnings("ignore", module="PIL")  # about metadata, and naming no file
    if isinstance(sys.stdout, io.TextIOWrapper):  # names come out as the bytes that they are
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape", newline="\n")
    run(app, also_expected=(ValueError,))


def _read_options(context: typer.Context) -> "ReadOptions":
    from iqa_client._reading import ReadOptions

    given = context.params
    return ReadOptions(given["intensity_range"] or None, None, given["resize"], given["max_pixels"])


def _find_work(context: typer.Context, out: Path | None) -> Iterator["Job"]:
    from iqa_client._cli.inputs import STDIN, is_image, jobs_for, read_list

    paths, listing = context.params["paths"] or [], context.params["files_from"]
    if not paths and not listing:
        raise ValueError("name an image or a folder, or use --files-from")
    if [*paths, listing].count(STDIN) > 1:
        raise ValueError("stdin can be read only once")
    if listing not in (None, STDIN):
        os.stat(listing)  # fail before any output is begun
    if out and (
        is_image(out) or (listing not in (None, STDIN) and out.exists() and out.samefile(listing))
    ):
        raise ValueError(f"{out}: is an image or the list of paths, and will not be overwritten")
    return jobs_for(
        itertools.chain(paths, read_list(listing) if listing else []), _read_options(context)
    )


def _format_for(out: Path | None) -> OutputFormat:
    if out is None:
        return OutputFormat.TABLE
    return {".csv": OutputFormat.CSV, ".json": OutputFormat.JSON}.get(
        out.suffix.lower(), OutputFormat.JSONL
    )


def _finish(count: int, status: Status) -> None:
    if not count:
        typer.echo("No images were found.", err=True)
    raise typer.Exit(status)
