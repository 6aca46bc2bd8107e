"""The settings of a training run. recipe.toml says what each is for."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Generic, TypeVar

import msgspec
from msgspec import Meta, Struct

from iqa_training.default.groups import Kind
from iqa_training.progress import say

_Positive = Annotated[int, Meta(ge=1)]
_Weight = Annotated[float, Meta(ge=0, le=1e6)]
_LogOdds = Annotated[float, Meta(ge=-100, le=100)]
_Losses = TypeVar("_Losses")

# Where the settings of a flat recipe, as the first release read them, stand now.
_MOVED = {
    "crop_sets": ("trunk", "crop_sets"),
    "detail_steps": ("trunk", "detail_steps"),
    "classifier_steps": ("classifier", "steps"),
    "expert_steps": ("experts", "steps"),
    **{f"{kind.name.lower()}_scenes": ("scenes", kind.name.lower(), "groups") for kind in Kind},
}
_RETIRED = ("focus_scenes", "joined_scenes", "rare_scenes")


class _Settings(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Trunk(_Settings, frozen=True):
    start_from: str
    crop_sets: _Positive
    detail_steps: _Positive


class Scenes(_Settings, frozen=True):
    groups: _Positive
    odds: _Weight


class ClassifierLosses(_Settings, frozen=True):
    added_damage: _Weight
    local_damage: _Weight
    faultless: _Weight
    own_faults: _Weight


class ExpertLosses(_Settings, frozen=True):
    ratings: _Weight
    damaged: _Weight
    backdrops: _Weight
    missed_subjects: _Weight
    other_scores: _Weight
    steadiness: _Weight
    step_size: _Weight
    step_order: _Weight
    maps: _Weight
    map_order: _Weight
    twin_cells: _Weight
    grain: _Weight
    grain_cells: _Weight
    specialists: _Weight
    doubt: _Weight
    camera: _Weight


class Head(_Settings, Generic[_Losses], frozen=True):
    steps: _Positive
    rate: _Weight
    scene_decay: _Weight
    decay: _Weight
    loss: _Losses


class SecondOpinion(_Settings, frozen=True):
    trust: Annotated[float, Meta(ge=0, le=1)]
    penalty: Annotated[float, Meta(gt=0)]
    phone: _Weight
    freedom: Annotated[float, Meta(gt=0)]
    lean: _LogOdds
    camera_lean: _LogOdds
    phone_doubt: _Weight
    nearness: Annotated[float, Meta(gt=0)]
    steadiness: _Weight
    shrinking: _Weight
    step_size: _Weight
    grain: _Weight


class Recipe(_Settings, frozen=True):
    seed: Annotated[int, Meta(ge=0)]
    validation_share: Annotated[float, Meta(gt=0, lt=1)]
    trunk: Trunk
    scenes: dict[str, Scenes]
    classifier: Head[ClassifierLosses]
    experts: Head[ExpertLosses]
    second_opinion: SecondOpinion
    version: _Positive | None = None
    """Of the default bundle. Without one, it gets a version that no other run has."""

    def __post_init__(self) -> None:
        if unknown := self.scenes.keys() - {kind.name.lower() for kind in Kind}:
            raise ValueError(f"there is no kind of scene `{unknown.pop()}`")

    def scenes_of(self, kind: Kind) -> Scenes:
        return self.scenes[kind.name.lower()]


def load_recipe(changes: Path | None = None) -> Recipe:
    """The shipped recipe, with any settings in the file `changes` in place of its own.

    Raises:
        ValueError: The file is not TOML, or has an unknown or impossible setting.
    """
    settings = _read(Path(__file__).with_suffix(".toml"))
    for name, value in (_read(changes) if changes else {}).items():
        if name in _RETIRED:
            say(f"{changes}: {name} has no effect, as there are no such scenes now")
            continue
        for key in reversed(_MOVED.get(name, (name,))):
            value = {key: value}
        if name in ("crop_sets", "detail_steps"):  # whoever set these meant the trunk to be trained
            value["trunk"]["start_from"] = ""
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
    data = path.read_bytes()
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        return tomllib.loads("\n".join(data.decode(encoding, "replace").splitlines()))
    except ValueError as error:
        raise ValueError(f"{path}: not valid TOML: {error}") from error
