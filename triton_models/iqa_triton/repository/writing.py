"""Writing a model repository for stock `tritonserver --model-repository`."""

import json
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path

from iqa_core.base.errors import ModelError
from iqa_core.base.files import replacing
from iqa_core.bundles.bundle import Bundle
from iqa_core.ensemble import ensemble_name
from iqa_triton.repository.models import Files, bundle_models
from iqa_triton.settings import CONFIG_FILE, PREPROCESS, Serving

FORMAT = 3
"""Its members hold manifests of format 3. Formats 1 and 2 are served as they are."""
INDEX_FILE = "iqa-repository.json"
_MAX_BYTES = re.compile(rb'key: "max_bytes"\s*value \{\s*string_value: "(\d+)"')


def build_repository(
    folder: Path,
    bundles: list[Bundle],
    serving: Serving,
    finish: Callable[[Path], None] | None = None,
) -> list[str]:
    """Add `bundles` to `folder`, beside any versions there.

    Args:
        folder: New, empty, or made by this function.
        bundles: Of several with one name, the last takes the ensemble that has no version.
        serving: The back end, limits and instances.
        finish: Gets a folder with the new models, before any server can see them.

    Returns:
        The names of the ensembles that have no version.

    Raises:
        ModelError: A bundle is damaged or given twice, or the folder's index is unusable.
        FileExistsError: The folder, or a model's, holds what this function did not write.
    """
    managed = read_index(folder)
    models: dict[str, Files] = {}
    for bundle in bundles:
        if ensemble_name(bundle.manifest.name, bundle.manifest.version) in models:
            raise ModelError(f"{bundle.folder}: another bundle is also {bundle.manifest.identity}")
        for name, files in bundle_models(bundle, serving).items():
            models.pop(name, None)  # the last version given takes the plain name, after its members
            models[name] = files
    for name in models.keys() - managed:
        if (folder / name).exists():
            raise FileExistsError(f"{folder / name}: was not made by iqa-server, so is left alone")

    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / INDEX_FILE) as partial:
        index = {"format": FORMAT, "models": sorted(managed | models.keys())}
        partial.write_text(json.dumps(index, indent=2) + "\n")
    # An unchanged model is not touched, so it stays loaded and keeps its plan.
    changed = {
        name: files for name, files in models.items() if not _has_files(folder / name, files)
    }
    with tempfile.TemporaryDirectory(prefix=".iqa-", dir=_staging_folder(folder)) as temporary:
        staged = Path(temporary)
        for name, files in changed.items():
            for relative, data in files.items():
                (staged / name / relative).parent.mkdir(parents=True, exist_ok=True)
                (staged / name / relative).write_bytes(data)
        if finish:
            finish(staged)
        # Members come before their ensembles, so a polling server never sees one that cannot load.
        for name in changed:
            if (folder / name).exists():
                (folder / name).rename(staged / f"{name}.old")
            (staged / name).rename(folder / name)
    return [name for name in models if "." not in name]


def read_index(folder: Path) -> set[str]:
    """Return the model folders that `build_repository` wrote, and so may replace."""
    path = folder / INDEX_FILE
    if not path.exists():
        if folder.exists() and any(folder.iterdir()):
            raise FileExistsError(f"{folder}: is not empty and was not made by iqa-server")
        return set()
    try:
        index = json.loads(path.read_bytes())
        if index["format"] not in range(1, FORMAT + 1):
            raise ValueError(f"its format, {index['format']}, is not known to this release")
        return set(index["models"])
    except (ValueError, KeyError, TypeError) as error:
        raise ModelError(f"{path}: cannot be used: {error}") from error


def largest_request(folder: Path) -> int:
    """Return the largest `max_bytes` of any model in a repository; 0 if it has none built here."""
    paths = folder.glob(f"*.{PREPROCESS}/{CONFIG_FILE}")
    matches = (_MAX_BYTES.search(path.read_bytes()) for path in paths)
    return max((int(found[1]) for found in matches if found), default=0)


def _has_files(folder: Path, files: Files) -> bool:
    return all((folder / n).is_file() and (folder / n).read_bytes() == files[n] for n in files)


def _staging_folder(folder: Path) -> Path:
    """Return the repository's parent if possible: Triton takes any folder inside for a model."""
    parent = folder.resolve().parent
    is_usable = os.access(parent, os.W_OK) and not os.path.ismount(folder)
    return parent if is_usable else folder
