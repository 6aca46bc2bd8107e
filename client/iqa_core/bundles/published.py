"""Graphs whose weights are too large to ship, and come from their publisher on Hugging Face.

The bundle holds such a graph with each weight's offset in the publisher's file, as ONNX's external
data. The first use fetches that file, and keeps the graph with its weights filled in.
"""

import contextlib
import hashlib
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from iqa_core.base.cache import cache_folder
from iqa_core.base.errors import ModelError, one_line
from iqa_core.bundles.manifest import PublishedWeights

FOLDER_VARIABLE = "IQA_BACKBONE_DIR"
"""Names a folder that holds the publisher's file, which is then not downloaded."""


def complete_graph(outline: Path, outline_sha256: str, weights: PublishedWeights) -> Path:
    """Return the cached graph that `outline` makes with `weights`, fetching them the first time.

    Raises:
        ModelError: The weights cannot be fetched or stored, or have another checksum.
    """
    key = hashlib.sha256(f"{outline_sha256} {weights.sha256}".encode()).hexdigest()[:32]
    path = cache_folder() / "backbones" / f"{key}.onnx"
    if path.exists():
        return path
    import filelock

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(path.with_suffix(".lock")), _scratch(path) as scratch:
            if not path.exists():  # else another process made it while this one waited
                source = _fetch(weights, scratch)
                _fill_in(outline, source, scratch / path.name)
                (scratch / path.name).replace(path)
    except OSError as error:
        raise ModelError(f"{error.filename or path}: {one_line(error)}") from error
    return path


@contextlib.contextmanager
def _scratch(target: Path) -> Iterator[Path]:
    """A folder with a fixed name, so that the next attempt clears what a killed one left."""
    folder = target.with_suffix(".partial")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _fetch(weights: PublishedWeights, scratch: Path) -> Path:
    folder = os.environ.get(FOLDER_VARIABLE)
    source = Path(folder, weights.file) if folder else _download(weights, scratch)
    if not source.is_file():
        raise ModelError(f"{folder}: {FOLDER_VARIABLE} must name a folder with {weights}")
    with source.open("rb") as file:
        if hashlib.file_digest(file, "sha256").hexdigest() != weights.sha256:
            origin = "the download" if source.is_relative_to(scratch) else source
            raise ModelError(f"{origin}: is cut short, or is not {weights}; its checksum differs")
    return source


def _download(weights: PublishedWeights, scratch: Path) -> Path:
    """Return the file from Hugging Face's own cache, or else download it into `scratch`."""
    offline = f"with no network, set {FOLDER_VARIABLE} to a folder that holds that file"
    try:
        import huggingface_hub as hub
    except ImportError as error:
        raise ModelError(
            f'fetching {weights} needs the large extra: pip install ".[large]" in the toolkit\'s '
            f"folder; {offline}"
        ) from error
    name = weights.repository, weights.file
    if isinstance(cached := hub.try_to_load_from_cache(*name, revision=weights.revision), str):
        return Path(cached)
    print(f"Downloading {weights} once, {weights.size / 1e9:.1f} GB", file=sys.stderr)
    try:
        return Path(hub.hf_hub_download(*name, revision=weights.revision, local_dir=scratch))
    except Exception as error:  # the hub's, its HTTP library's and the system's share no base
        raise ModelError(f"cannot download {weights}: {one_line(error)}; {offline}") from error


def _fill_in(outline: Path, source: Path, target: Path) -> None:
    import onnx
    from onnx.external_data_helper import ExternalDataInfo, uses_external_data

    model = onnx.load(outline, load_external_data=False)
    with source.open("rb") as file:  # ONNX's own loader refuses the links of Hugging Face's cache
        for tensor in filter(uses_external_data, model.graph.initializer):
            span = ExternalDataInfo(tensor)
            file.seek(span.offset or 0)
            tensor.raw_data, tensor.data_location = file.read(span.length), onnx.TensorProto.DEFAULT
            del tensor.external_data[:]
    with target.open("wb") as out:
        out.write(model.SerializeToString())
        os.fsync(out.fileno())
