"""Model bundles on disk: a folder with a manifest and ONNX graphs."""

import functools
import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from iqa_core.base.errors import ModelError, one_line
from iqa_core.bundles.manifest import Manifest, Stage, parse_manifest

MANIFEST_FILE = "manifest.json"
_SHIPPED = Path(__file__).parent / "shipped"
# A name means its newest version, unless that has lost something: see the model card.
_HELD_BACK = ("default@3", "fast@2")


@dataclass(frozen=True)
class Bundle:
    folder: Path
    manifest: Manifest

    def graph(self, stage: Stage) -> bytes:
        """A stage's serialised ONNX. Raises `ModelError` if it is missing or damaged."""
        self.check(stage)
        return _read(self.file(stage))

    def stored_graph(self, stage: Stage) -> bytes:
        """The same, but without any published weights: what a bundle made from this one stores."""
        self._check_stored(stage)
        return _read(self.stored_file(stage))

    def file(self, stage: Stage) -> Path:
        """The graph to run. Published weights are fetched first, which may raise `ModelError`."""
        if stage.weights is None:
            return self.stored_file(stage)
        from iqa_core.bundles.published import complete_graph

        self._check_stored(stage)
        return complete_graph(self.stored_file(stage), stage.sha256, stage.weights)

    def stored_file(self, stage: Stage) -> Path:
        """A stage's file in the bundle. Shipped bundles that share a graph store it once."""
        own = self.folder / f"{stage.name}.onnx"
        if self.folder.parent == _SHIPPED and not own.exists():
            for other in sorted(_SHIPPED.glob(f"*/{own.name}")):
                if stage in open_bundle(other.parent).manifest.stages:
                    return other
        return own

    def copy_to(self, folder: Path) -> Path:
        """Write the bundle, shared graphs included, to a new folder, and return that."""
        folder.mkdir(parents=True)
        for path in (self.folder / MANIFEST_FILE, *map(self.stored_file, self.manifest.stages)):
            (folder / path.name).write_bytes(_read(path))
        return folder

    def check(self, stage: Stage) -> None:
        """Raise `ModelError` unless a stage has the manifest's checksum, and all its weights."""
        self._check_stored(stage)
        self.file(stage)

    def _check_stored(self, stage: Stage) -> None:
        path = self.stored_file(stage)
        try:
            status = path.stat()
            checksum = _checksum(path, (status.st_ino, status.st_size, status.st_ctime_ns))
        except OSError as error:
            raise ModelError(f"{path}: {one_line(error)}") from error
        if checksum != stage.sha256:
            raise ModelError(f"{path}: does not match the checksum in {MANIFEST_FILE}")


def find_bundle(model: str | os.PathLike[str]) -> Bundle:
    """A shipped model by `name@version`, or its current version by `name`; else a bundle's folder.

    Raises:
        ModelError: There is no such model, or its manifest is damaged.
    """
    name, _, version = os.fspath(model).partition("@")
    versions = [known for known in shipped_identities() if known.partition("@")[0] == name]
    if isinstance(model, str) and versions:
        if not version or model in versions:
            return open_bundle(_SHIPPED / (model if version else versions[-1]))
        if not os.path.isdir(model):
            listed = ", ".join(sorted(versions))
            raise ModelError(f"unknown model '{model}'; this release has {listed}")
    if os.fspath(model) and os.path.isdir(model):
        return open_bundle(Path(model))
    choices = ", ".join(shipped_names())
    raise ModelError(f"unknown model '{model}'; give a bundle's folder or one of: {choices}")


def open_bundle(folder: Path) -> Bundle:
    """Read a folder's manifest, but none of its graphs. Raises `ModelError` for a bad one."""
    path = folder / MANIFEST_FILE
    return Bundle(folder, parse_manifest(_read(path), str(path)))


def shipped_names() -> list[str]:
    """The shipped models' names, in alphabetical order."""
    return sorted({identity.partition("@")[0] for identity in shipped_identities()})


def shipped_identities() -> list[str]:
    """Every shipped `name@version`, by name. The version that a name alone means comes last."""

    def order(identity: str) -> tuple[str, bool, int]:
        name, _, version = identity.partition("@")
        return name, identity not in _HELD_BACK, int(version)

    return sorted((path.name for path in _SHIPPED.glob("*@*")), key=order)


def self_contained_identities() -> list[str]:
    """The shipped models that download nothing, in the same order."""
    return [name for name in shipped_identities() if not find_bundle(name).manifest.has_download]


@functools.lru_cache
def _checksum(path: Path, state: tuple[int, ...]) -> str:
    """Kept for as long as the file's `state` is the same: a graph is checked again on loading."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise ModelError(f"{path}: {one_line(error)}") from error
