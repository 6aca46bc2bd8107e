"""Reading the files that a report exports, and finding the images that they name."""

import json
import os
import urllib.parse
import urllib.request
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, get_args

import msgspec

from iqa_client._cli.inputs import read_list
from iqa_client._fingerprint import matches
from iqa_client._xmp import Mark
from iqa_core.base.text import read_text
from iqa_core.reading.folders import is_image_folder, looks_like_image


class _MarkedFile(msgspec.Struct):
    path: str
    mark: Mark | None
    fingerprint: str | None = None
    url: str | None = None
    """Where the file was when the marks were exported."""


class _Export(msgspec.Struct):
    format: Literal[1]
    files: list[_MarkedFile]


def read_marks(files: list[Path]) -> tuple[list[tuple[str, Mark | None]], list[str]]:
    """Return each image's path and mark, and a message for each image that must be left out.

    Raises:
        ValueError: A file is none that a report exports.
    """
    by_image: dict[str, dict[Mark | None, str]] = defaultdict(dict)
    problems = []
    for file in files:
        for name, path, mark in _read_export(file) if _is_json(file) else _read_paths(file):
            if path:
                by_image[os.path.realpath(path)][mark] = path
            else:
                problems.append(f"{name}: is not found, or is not the file that was marked")
    marked = []
    for marks in by_image.values():
        (mark, path), *others = marks.items()
        if others:
            problems.append(f"{path}: has two different marks, and was left alone")
        else:
            marked.append((path, mark))
    return marked, problems


def _is_json(file: Path) -> bool:
    return file.suffix.lower() == ".json"


def _read_export(file: Path) -> Iterator[tuple[str, str | None, Mark | None]]:
    try:
        # Not msgspec's parser, which refuses the lone surrogates of names that are not UTF-8.
        export = msgspec.convert(json.loads(read_text(file)), _Export)
    except (json.JSONDecodeError, msgspec.ValidationError) as error:
        raise ValueError(f"{file}: is not the marks.json of a report ({error})") from error
    for entry in export.files:
        candidates = [_path_of(entry.url), entry.path] if entry.url else [entry.path]
        found = (path for path in candidates if matches(entry.fingerprint or "", path))
        yield entry.path, next(found, None), entry.mark


def _path_of(url: str) -> str:
    parts = urllib.parse.urlsplit(url)
    share = f"//{parts.netloc}" if parts.netloc else ""
    return urllib.request.url2pathname(share + parts.path)


def _read_paths(file: Path) -> Iterator[tuple[str, str | None, Mark | None]]:
    marks: list[Mark] = [mark for mark in get_args(Mark) if mark in file.stem.lower()]
    if len(marks) != 1:
        raise ValueError(f"{file}: a list's name must hold either 'keep' or 'reject'")
    for path in read_list(str(file)):
        yield path, path if looks_like_image(path) or is_image_folder(path) else None, marks[0]
