"""What every kind of shard shares: its rows, its options and its errors."""

import importlib.util
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from iqa_core.base.errors import ImageError

MAX_ROW_BYTES = 256 * 2**20
MIDDLE_FRAME_ONLY = "middle_frame_only"
"""The warning on a result that stands for all the frames of its image."""

Key = str | int
Notify = Callable[[str], None]
"""Receives a note for the user, such as that a file was passed over."""


@dataclass(frozen=True)
class ShardOptions:
    """How to read shards. `DatasetOptions` describes the fields."""

    image_column: str | None = None
    key_column: str | None = None
    max_bytes: int = MAX_ROW_BYTES
    storage_options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @property
    def image_suffix(self) -> str | None:
        """`image_column`, if it names the members of an archive, as ".jpg" does."""
        return self.image_column if (self.image_column or "").startswith(".") else None

    def check_size(self, size: int) -> None:
        if size > self.max_bytes:
            raise ImageError(f"its {size:,} bytes are over the limit of {self.max_bytes:,}")


@dataclass(frozen=True)
class Row:
    """One encoded image in a shard, or the reason why it cannot be read."""

    key: Key
    data: bytes | ImageError
    name: str = ""
    """Its file name, whose suffix tells some formats apart. Never opened."""


class NoImagesError(ImageError):
    """A shard is sound, and holds no images."""


def require_extra(module: str = "pyarrow") -> None:
    """Raise `ImageError`, with the command to run, if a module of the extra is missing."""
    if importlib.util.find_spec(module) is None:
        raise ImageError(
            f"Parquet, zstd and URLs need the datasets extra, and {module} is missing; install "
            'the toolkit again with it, as by pip install ".[datasets]" in its folder, or with '
            "[datasets] after its wheel's name"
        )
