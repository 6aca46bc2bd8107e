"""What callers get back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

RECORD_KEYS = (
    "path",
    "index",
    "width",
    "height",
    "score",
    "interval",
    "distortion",
    "distortions",
    "warnings",
    "error",
    "model",
)


@dataclass(frozen=True, kw_only=True)
class Result:
    """The verdict on one image, or on one plane of a stack. docs/results.md has the details."""

    path: str | None
    """As given; None for an image that was passed in memory."""
    index: dict[str, int] = field(default_factory=dict)
    """The plane's position in a stack, such as `{"Z": 9}`."""
    width: int | None = None
    height: int | None = None
    score: float | None = None
    """0 to 100, higher is better. None if there is nothing to judge, or an error."""
    interval: tuple[float, float] | None = None
    """Meant to hold people's mean rating 9 times in 10."""
    distortion: str | None = None
    """The likeliest label."""
    distortions: dict[str, float] = field(default_factory=dict)
    """Each label's probability."""
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    model: str
    """`name@version`."""

    quality_map: NDArray[np.float32] | None = field(default=None, repr=False, compare=False)
    """[rows, columns] of scores, one for each cell."""
    probability_map: NDArray[np.float32] | None = field(default=None, repr=False, compare=False)
    """[rows, columns, labels], with the labels in the order of `distortions`."""
    cell_size: float | None = field(default=None, repr=False)
    """A cell's side in image pixels. Cells start at the top left; the last ones may overhang."""

    @property
    def distortion_map(self) -> NDArray[np.intp] | None:
        """[rows, columns]: the position in `distortions` of each cell's likeliest label."""
        return None if self.probability_map is None else self.probability_map.argmax(axis=-1)

    def to_dict(self) -> dict[str, Any]:
        """The JSON record that `iqa-client score` writes. It leaves out the maps."""
        record = {key: getattr(self, key) for key in RECORD_KEYS}
        return record | {"interval": self.interval and list(self.interval)}


@dataclass(frozen=True)
class ModelInfo:
    name: str
    version: int
    labels: tuple[str, ...]
    description: str

    def __str__(self) -> str:
        """As in `Result.model`."""
        return f"{self.name}@{self.version}"
