"""From the command line's paths to the planes to score."""

import dataclasses
import io
import itertools
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import nullcontext

from iqa_client._cli.options import Inputs, Reading
from iqa_client._datasets import Input
from iqa_client._fingerprint import fingerprint_of
from iqa_client._jobs import Job, find_jobs, jobs_of_input
from iqa_client._saved import holds_results
from iqa_core.base.text import NOT_UTF8, has_invalid_bytes, print_note, stream_text
from iqa_core.reading import ReadOptions
from iqa_core.reading.folders import STDIN, find_images, is_archive


def named_paths(inputs: Inputs) -> Iterator[str]:
    """Return the arguments, then the listed paths. With none, raise `ValueError` now."""
    paths, listing = inputs.paths or [], inputs.files_from
    if not paths and not listing:
        raise ValueError("name an image or a folder, or use --files-from")
    if inputs.named.count(STDIN) > 1:
        raise ValueError("stdin can be read only once")
    if listing not in (None, STDIN):
        os.stat(listing)  # fail before any output is begun
    return itertools.chain(paths, read_list(listing) if listing else [])


def find_work(inputs: Inputs, reading: Reading) -> Iterator[Job]:
    """Return the planes to score, for a command that does not read shards."""
    return jobs_for(named_paths(inputs), reading.options())


def saved_results_among(inputs: Inputs) -> list[str]:
    """Return the paths if all of them are files of results, and otherwise none."""
    paths = inputs.paths or []
    return paths if not inputs.files_from and all(map(holds_results, paths)) else []


def jobs_for(paths: Iterable[str], options: ReadOptions) -> Iterator[Job]:
    """Yield the planes of the images that `paths` name, and say which archives are passed over."""
    for name in paths:
        for path, error in find_images([name], with_archives=True):
            if error:
                yield Job(path, error)
            elif path != name and is_archive(path):
                print_note(f"passed over {path}: only `score` reads archives and tables")
            else:
                source = sys.stdin.buffer if path == STDIN else path
                fingerprint = None if path == STDIN else fingerprint_of(path)
                yield from _with_fingerprint(find_jobs(source, path, options), fingerprint)


def jobs_of_source(source: Input, options: ReadOptions) -> Iterator[Job]:
    """Return the planes of a file, a URL or a shard."""
    if source.path == STDIN:
        return jobs_for([STDIN], options)
    jobs = jobs_of_input(source, options, print_note)
    if source.is_shard:  # its rows have their fingerprints
        return jobs
    # Taken before the file is read, so that a change in between shows as a change.
    return _with_fingerprint(jobs, fingerprint_of(source.path, source.stamp()))


def read_list(name: str) -> Iterator[str]:
    """Yield a file's paths, one a line or separated by NUL, as they arrive."""
    with nullcontext(sys.stdin.buffer) if name == STDIN else open(name, "rb") as file:
        assert isinstance(file, io.BufferedReader)
        rest, separator = "", None
        for text in stream_text(file):
            rest += text
            separator = separator or next((mark for mark in "\0\n\r" if mark in rest), None)
            *lines, rest = rest.split(separator or "\0")
            yield from filter(None, (_listed_path(line, separator, name) for line in lines))
        yield from filter(None, [_listed_path(rest, separator, name)])


def _listed_path(line: str, separator: str | None, listing: str) -> str:
    if separator == "\0" or os.path.lexists(line):
        return line
    # No such file, so allow for what editors and Windows' "Copy as path" do to a line.
    path = line.strip().removeprefix('"').removesuffix('"')
    if has_invalid_bytes(path) and not os.path.lexists(path):
        print_note(f"{listing}: {path} names no file, as {NOT_UTF8}")
    return path


def _with_fingerprint(jobs: Iterable[Job], fingerprint: str | None) -> Iterator[Job]:
    for job in jobs:
        marked = f"{fingerprint} planes=all" if fingerprint and job.index else fingerprint
        yield dataclasses.replace(job, fingerprint=marked)
