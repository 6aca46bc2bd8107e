"""What every Python member is given, and what it is."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iqa_core.base.arrays import Tensors
from iqa_core.base.limits import Limits
from iqa_core.bundles.manifest import Manifest


@dataclass(frozen=True)
class Setup:
    """A member's config. A stored repository's may have fewer tensors than a new one's."""

    role: str
    manifest: Manifest
    limits: Limits
    folder: Path
    outputs: Mapping[str, list[int]]
    """The dimensions of each declared output, with any batch axis."""
    engine: Callable[[Tensors], Tensors] | None
    """Runs the model that holds this member's graph, if another does."""


@dataclass(frozen=True)
class Call:
    """One request."""

    inputs: Tensors
    parameters: Mapping[str, Any]
    requested: frozenset[str]


@dataclass(frozen=True)
class PlaneNotes:
    """The content of the tensor `settings.NOTES`."""

    index: dict[str, int]
    names: dict[str, str]
    warnings: frozenset[str]


Pending = Callable[[], Tensors]
"""Returns a request's outputs, valid until the next is called. `ValueError` blames the request."""

Member = Callable[[Sequence[Call]], list[Pending]]
"""Starts on a batch of requests."""


def one_by_one(answer: Callable[[Call], Tensors]) -> Member:
    """Return a member that gains nothing from a batch."""
    return lambda calls: [functools.partial(answer, call) for call in calls]
