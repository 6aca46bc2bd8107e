"""Limits and their defaults, kept apart so that `--help` shows them with no heavy import."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields

MAX_PIXELS = 268_435_456
"""16,384 squared: above a 200 MP phone photo."""

MIN_SIDE = 32

TIMEOUT_S = 60.0
RETRIES = 5


@dataclass(frozen=True)
class Limits:
    """What one request to a server may hold, and how many may wait."""

    max_bytes: int = 64 * 2**20
    max_pixels: int = 52_000_000  # a 50 MP phone's or camera's photo
    max_side: int = 8704
    max_queue: int = 64

    def to_parameters(self) -> dict[str, str]:
        """As parameters of a Triton config."""
        return {name: str(value) for name, value in asdict(self).items()}

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, str]) -> "Limits":
        """The reverse of `to_parameters`."""
        return cls(**{field.name: int(parameters[field.name]) for field in fields(cls)})

    def admit(self, width: int, height: int) -> bool:
        """Whether an image of this size, in pixels, may be sent whole."""
        return width * height <= self.max_pixels and max(width, height) <= self.max_side
