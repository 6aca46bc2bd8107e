"""What the client asks of a transport, and what it gets back."""

from dataclasses import dataclass
from typing import Protocol

from iqa_core.bundles.manifest import FusionRule, Manifest
from iqa_core.pipeline.fusion import Judgement
from iqa_core.reading import Plane


@dataclass(frozen=True)
class Request:
    plane: Plane
    maps: bool
    rule: FusionRule | None
    alone: bool
    """No other request is expected beside it, so it may take every core."""
    embedding: bool = False
    """Whether the judgement must have its embedding, which a server sends only if asked."""


@dataclass(frozen=True)
class Answer:
    manifest: Manifest
    warnings: frozenset[str]
    judgement: Judgement | None
    """None if there was nothing to judge."""


class Transport(Protocol):
    """Safe to use from several threads."""

    @property
    def concurrency(self) -> int:
        """How many requests in flight keep it busy."""

    def device_description(self) -> str:
        """Where the graphs run, for people."""

    def manifest(self) -> Manifest: ...

    def available(self) -> list[Manifest]: ...

    def answer(self, request: Request) -> Answer: ...

    def close(self) -> None: ...
