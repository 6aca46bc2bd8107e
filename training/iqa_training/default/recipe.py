"""The settings of a training run."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta

_Positive = Annotated[int, Meta(ge=1)]


class Recipe(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    seed: Annotated[int, Meta(ge=0)]
    version: _Positive
    validation_share: Annotated[float, Meta(gt=0, lt=1)]
    crop_sets: _Positive
    detail_steps: _Positive
    rated_scenes: _Positive
    clean_scenes: _Positive
    large_scenes: _Positive
    micrograph_scenes: _Positive
    screenshot_scenes: _Positive
    resaved_scenes: _Positive
    focus_scenes: _Positive
    joined_scenes: _Positive
    rare_scenes: _Positive
    slide_scenes: _Positive
    spoilt_scenes: _Positive
    classifier_steps: _Positive
    expert_steps: _Positive

    def scenes(self, kind: str) -> int:
        return int(getattr(self, f"{kind}_scenes"))


def load_recipe(changes: Path | None = None) -> Recipe:
    """The shipped recipe, with any settings in the file `changes` in place of its own."""
    settings = _read(Path(__file__).with_suffix(".toml")) | (_read(changes) if changes else {})
    try:
        return msgspec.convert(settings, Recipe)
    except msgspec.ValidationError as error:
        raise ValueError(f"{changes}: {error}") from error


def _read(path: Path) -> dict[str, Any]:
    data = path.read_bytes()
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        # Every setting is ASCII, so other bytes can only be in comments.
        return tomllib.loads("\n".join(data.decode(encoding, "replace").splitlines()))
    except ValueError as error:
        raise ValueError(f"{path}: not valid TOML: {error}") from error
