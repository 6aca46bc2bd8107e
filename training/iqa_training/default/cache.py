"""Cache keys that cover all of a step's inputs, so that nothing stale is reused."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

import msgspec

from iqa_core.base.files import replacing


def key_of(*inputs: object) -> str:
    """A short digest of settings, data, other keys, and the source of modules and packages."""
    return hashlib.sha256(msgspec.json.encode(inputs, enc_hook=_source)).hexdigest()[:12]


def cached(path: Path, make: Callable[[], bytes]) -> Path:
    """Write what `make` returns to `path`, unless that exists."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        data = make()
        with replacing(path) as partial:
            partial.write_bytes(data)
    return path


def in_shards(count: int, size: int) -> list[range]:
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


def _source(module: ModuleType) -> list[str]:
    path = Path(inspect.getfile(module))
    files = sorted(path.parent.glob("*.py")) if path.stem == "__init__" else [path]
    return [file.read_text(encoding="utf-8") for file in files]
