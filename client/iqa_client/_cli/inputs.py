"""From the command line's paths to the planes to score."""

import codecs
import io
import itertools
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from pathlib import Path

from iqa_client._cli.options import Inputs, Reading
from iqa_client._jobs import Job, find_jobs
from iqa_client._saved import holds_results
from iqa_core.reading import ReadOptions
from iqa_core.reading.folders import STDIN, find_images, is_image

_CHUNK_BYTES = 1 << 16


def find_work(inputs: Inputs, reading: Reading, out: Path | None) -> Iterator[Job]:
    """The planes to score. Raises `ValueError` at once if none is named, or `out` is an input."""
    paths, listing = inputs.paths or [], inputs.files_from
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
        itertools.chain(paths, read_list(listing) if listing else []), reading.options()
    )


def saved_results_among(inputs: Inputs) -> list[str]:
    """The paths, if all of them are files of results; else none."""
    paths = inputs.paths or []
    return paths if not inputs.files_from and all(map(holds_results, paths)) else []


def jobs_for(paths: Iterable[str], options: ReadOptions) -> Iterator[Job]:
    for path, problem in find_images(paths):
        if problem:
            yield Job(path, problem)
        else:
            yield from find_jobs(sys.stdin.buffer if path == STDIN else path, path, options)


def read_list(name: str) -> Iterator[str]:
    """Paths, one a line or separated by NUL, passed on as they arrive."""
    with nullcontext(sys.stdin.buffer) if name == STDIN else open(name, "rb") as file:
        assert isinstance(file, io.BufferedReader)
        chunk = file.read1(_CHUNK_BYTES)
        if chunk.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # as PowerShell writes
            chunk = (chunk + file.read()).decode("utf-16", "replace").encode()
        rest, separator = chunk.removeprefix(codecs.BOM_UTF8), None
        while chunk:
            separator = separator or next((s for s in (b"\0", b"\n", b"\r") if s in rest), None)
            *lines, rest = rest.split(separator or b"\0")
            yield from filter(None, (_listed_path(line, separator) for line in lines))
            chunk = file.read1(_CHUNK_BYTES)
            rest += chunk
        yield from filter(None, [_listed_path(rest, separator)])


def _listed_path(line: bytes, separator: bytes | None) -> str:
    exact = os.fsdecode(line)
    if separator == b"\0" or os.path.lexists(exact.replace("\0", "\n")):
        return exact
    # No such file, so allow for what editors and Windows' "Copy as path" do to a line.
    tidy = line.strip().removeprefix(b'"').removesuffix(b'"')
    from_windows = tidy.decode("cp1252", "replace")
    return (
        from_windows
        if "\0" not in from_windows and os.path.lexists(from_windows)
        else os.fsdecode(tidy)
    )
