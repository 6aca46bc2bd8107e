"""Migrating the recipes of releases 0.1 (flat) and 0.2 (with `scenes` and `second_opinion`)."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from iqa_training.progress import log

_STREAMS = {name: name for name in ("rated", "phone", "clean", "spoilt")}
_STREAMS |= {"large": "full_size", "micrograph": "microscopy", "screenshot": "graphics"}
_STREAMS |= {"grainy": "close_up", "smudged": "local", "cutout": "covered", "misfocused": "faulty"}
_LOSSES = {"ratings": "rating", "damaged": "score", "steadiness": "difference", "maps": "map"}
_LOSSES |= {"step_order": "ranking", "doubt": "uncertainty", "camera": "gate"}
_RIDGE = {"trust": "share", "penalty": "penalty", "phone": "phone_weight", "lean": "phone_logit"}
_MOVED = {
    "crop_sets": "trunk.crop_sets",
    "detail_steps": "trunk.detail_steps",
    "classifier_steps": "classifier.steps",
    "expert_steps": "experts.steps",
    **{f"{old}_scenes": f"streams.{new}.groups" for old, new in _STREAMS.items()},
    **{f"scenes.{old}.groups": f"streams.{new}.groups" for old, new in _STREAMS.items()},
    **{f"scenes.{old}.odds": f"streams.{new}.weight" for old, new in _STREAMS.items()},
    **{f"experts.loss.{old}": f"losses.{new}" for old, new in _LOSSES.items()},
    **{f"second_opinion.{old}": f"kernel_ridge.{new}" for old, new in _RIDGE.items()},
}
_RETIRED = ("scenes.", "classifier.loss.", "experts.loss.", "second_opinion.")


def migrate(settings: dict[str, Any], path: Path) -> Iterator[tuple[list[str], Any]]:
    """Yield each setting's keys as they are now, and its value. Name those that have no effect."""
    if {"crop_sets", "detail_steps"} & settings.keys():  # 0.1 always trained the trunk
        yield ["trunk", "start_from"], ""
    retired = []
    for name, value in _flattened(settings):
        if name not in _MOVED and (name.startswith(_RETIRED) or name.endswith("_scenes")):
            retired.append(name)
        else:
            yield _MOVED.get(name, name).split("."), value
    if retired:
        log(f"{path}: these settings of an earlier release have no effect: {', '.join(retired)}")


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        yield from (
            _flattened(value, f"{prefix}{key}.")
            if isinstance(value, dict)
            else [(prefix + key, value)]
        )
