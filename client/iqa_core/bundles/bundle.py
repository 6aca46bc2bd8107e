"""Model bundles on disk: a folder with a manifest and ONNX graphs."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from iqa_core.base.errors import ModelError, one_line
from iqa_core.bundles.manifest import Manifest, Stage, parse_manifest

MANIFEST_FILE = "manifest.json"
_SHIPPED = Path(__file__).parent / "shipped"


@dataclass(frozen=True)
class Bundle:
    folder: Path
    manifest: Manifest

    def graph(self, stage: Stage) -> bytes:
        self.check(stage)
        return _read(self.file(stage))

    def file(self, stage: Stage) -> Path:
        return self.folder / f"{stage.name}.onnx"

    def check(self, stage: Stage) -> None:
        path = self.file(stage)
        try:
            with path.open("rb") as file:
                checksum = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise ModelError(f"{path}: {one_line(error)}") from error
        if checksum != stage.sha256:
            raise ModelError(f"{path}: does not match the checksum in {MANIFEST_FILE}")


def find_bundle(model: str | os.PathLike[str]) -> Bundle:
    """A shipped model by `name` or `name@version`, else a bundle's folder."""
    name, _, version = os.fspath(model).partition("@")
    if isinstance(model, str) and name in shipped_names():
        bundle = open_bundle(_SHIPPED / name)
        if version not in ("", str(bundle.manifest.version)):
            raise ModelError(
                f"unknown model '{model}'; this release has {bundle.manifest.identity}"
            )
        return bundle
    if os.fspath(model) and os.path.isdir(model):
        return open_bundle(Path(model))
    choices = ", ".join(shipped_names())
    raise ModelError(f"unknown model '{model}'; give a bundle's folder or one of: {choices}")


def open_bundle(folder: Path) -> Bundle:
    path = folder / MANIFEST_FILE
    return Bundle(folder, parse_manifest(_read(path), str(path)))


def shipped_names() -> list[str]:
    return sorted(path.parent.name for path in _SHIPPED.glob(f"*/{MANIFEST_FILE}"))


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise ModelError(f"{path}: {one_line(error)}") from error
