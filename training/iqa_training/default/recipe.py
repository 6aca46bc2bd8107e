"""The settings of a training run, whose values are in recipe.toml."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from iqa_core.base.text import read_text
from iqa_core.bundles.thresholds import BlankThresholds, BorderThresholds, FindingThresholds
from iqa_training.default.old_recipes import migrate

_Positive = Annotated[int, Meta(ge=1)]
_Weight = Annotated[float, Meta(ge=0, le=1e6)]
_Penalty = Annotated[float, Meta(gt=0)]
_Seed = Annotated[int, Meta(ge=0)]
_Share = Annotated[float, Meta(ge=0, le=1)]
_Ramp = tuple[_Share, _Share]
"""The values at which something is 0, and at which it is 1."""


class _Settings(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Trunk(_Settings, frozen=True):
    start_from: str
    """The bundle whose detail and context graphs are used. With "" they are made afresh."""
    crop_sets: _Positive
    detail_steps: _Positive


class Edit(_Settings, frozen=True):
    """One way to damage a source image."""

    damage: dict[str, _Weight]
    """The odds of each kind in `damage.METHODS`."""
    mask: str = "whole"
    severities: tuple[_Share, _Share] = (0, 1)
    steps: _Positive = 1
    """How many samples it makes, at rising severities."""
    stacked: bool = False
    """Whether it adds to the damage of the edit before it."""
    camera_finish: _Share = 0.4
    """How often blur is followed by a camera's grain, sharpening and JPEG."""


class Stream(_Settings, frozen=True):
    """One mix of source images, edits and finishes."""

    groups: _Positive
    """How many source images it draws."""
    weight: _Weight = 1
    """How often each is drawn in training, beside the others."""
    rated_set: Literal["rated", "phone"] | None = None
    """A set to go through once, in place of `sources`."""
    sources: dict[str, _Weight] = {}
    """The odds of each of `scenes.SOURCES`."""
    sides: tuple[_Positive, _Positive, _Positive] = (256, 512, 512)
    """The minimum, mode and maximum, in pixels."""
    copies: _Weight = 0
    """The mean number of harmless copies in a group."""
    edits: dict[str, _Weight] = {}
    """The mean number of times that each is applied, in this order."""
    finishes: dict[str, _Share] = {}
    """The probability of each of `finishes.FINISHES`."""
    soft_cells: bool = False
    """Whether the source's own soft background is to show on the map."""

    def __post_init__(self) -> None:
        if not (self.rated_set or any(self.sources.values())):
            raise ValueError("a stream needs `sources` or `rated_set`")


class Targets(_Settings, frozen=True):
    ratings: dict[str, _Share]
    costs: dict[str, tuple[_Weight, _Share, _Share]]
    cell_share: _Share
    local_exponent: _Weight
    map_exponent: _Weight
    softness_cost: _Share
    masked_rating: _Share
    masking_retention: _Ramp
    visible_retention: _Ramp
    faulty_ratings: _Ramp
    dark_ratings: _Ramp
    blown_ratings: _Ramp


class Batch(_Settings, frozen=True):
    groups: _Positive
    cells: _Positive
    jitter: _Weight


class Head(_Settings, frozen=True):
    width: _Positive
    context_width: _Positive
    cell_width: _Positive
    dropout: _Share
    context_dropout: _Share
    steps: _Positive
    rate: _Weight
    decay: _Weight
    scene_decay: _Weight


class Losses(_Settings, frozen=True):
    labels: _Weight
    rating: _Weight
    score: _Weight
    difference: _Weight
    ranking: _Weight
    map: _Weight
    uncertainty: _Weight
    gate: _Weight
    missed_share: _Share
    masked_weight: _Weight
    cell_ranking: _Weight
    margin: _Share
    gate_retention: _Ramp


class Ridge(_Settings, frozen=True):
    streams: dict[str, _Weight]
    share: _Share
    gate_offset: float
    rank: _Positive
    penalty: _Penalty
    directions: _Positive
    landmarks: _Positive
    gamma: _Penalty
    kernel_variance: _Penalty
    statistics_weight: _Weight
    copy_weight: _Weight
    damage_weight: _Weight
    min_retention: _Share
    phone_weight: _Weight
    set_variance: _Penalty
    phone_logit: Annotated[float, Meta(ge=-100, le=100)]
    phone_error: _Weight


class Large(_Settings, frozen=True):
    photos: _Positive
    shares: tuple[_Share, _Share]
    default_weight: _Weight
    penalty: _Penalty
    landmarks: _Positive


class Interval(_Settings, frozen=True):
    coverage: _Share
    max_half_width: _Penalty


class Recipe(_Settings, frozen=True, kw_only=True):
    format: Literal[3]
    seed: _Seed
    training_seed: _Seed
    version: _Positive | None = None
    """Of the default bundle. Without one, it gets a version that no other run has."""
    validation_share: Annotated[float, Meta(gt=0, lt=1)]
    trunk: Trunk
    streams: dict[str, Stream]
    edits: dict[str, Edit]
    targets: Targets
    batch: Batch
    classifier: Head
    experts: Head
    losses: Losses
    kernel_ridge: Ridge
    large: Large
    interval: Interval
    borders: BorderThresholds
    blank: BlankThresholds
    findings: FindingThresholds


def load_recipe(changes: Path | None = None) -> Recipe:
    """Load the shipped recipe, with any settings in the file `changes` in place of its own.

    Raises:
        ValueError: The file is not TOML, or has an unknown or impossible setting.
    """
    settings = _read(Path(__file__).with_suffix(".toml"))
    for keys, value in migrate(_read(changes), changes) if changes else ():
        for key in reversed(keys):
            value = {key: value}
        settings = _merged(settings, value)
    try:
        return msgspec.convert(settings, Recipe)
    except msgspec.ValidationError as error:
        raise ValueError(f"{changes}: {error}") from error


def _merged(old: Any, new: Any) -> Any:
    if isinstance(old, dict) and isinstance(new, dict):
        return old | {key: _merged(old.get(key), value) for key, value in new.items()}
    return new


def _read(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(read_text(path).splitlines()))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path}: not valid TOML: {error}") from error
