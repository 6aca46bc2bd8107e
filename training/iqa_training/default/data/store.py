"""The features of every stream, made once and kept on disk under a key of all that decides them."""

import functools
import hashlib
import zlib
from collections.abc import Callable
from pathlib import Path

import torch
from msgspec.structs import replace

from iqa_core.base.arrays import Tensors
from iqa_training import damage
from iqa_training.damage.masks import MASKS
from iqa_training.default.cache import in_shards, key_of
from iqa_training.default.data import drawn, features, finishes, samples, scenes, softness
from iqa_training.default.data.features import Sampling, Trunk
from iqa_training.default.data.sources import Sources
from iqa_training.default.data.table import Table
from iqa_training.default.data.targets import add_targets
from iqa_training.default.model import pooling
from iqa_training.default.recipe import Recipe
from iqa_training.fitting.shards import load_shards, make_shards

_GROUPS_PER_SHARD = 50
_CODE = (damage, drawn, softness, scenes, finishes, samples, features, pooling)

Shards = dict[str, list[Path]]
"""By stream."""


def check_names(recipe: Recipe) -> None:
    """Raise `ValueError` if a stream or an edit names something that does not exist."""
    streams, edits = recipe.streams.values(), recipe.edits.values()
    for what, used, known in (
        ("source", [name for stream in streams for name in stream.sources], scenes.SOURCES),
        ("edit", [name for stream in streams for name in stream.edits], recipe.edits),
        ("stream", list(recipe.kernel_ridge.streams), recipe.streams),
        ("finish", [name for stream in streams for name in stream.finishes], finishes.FINISHES),
        ("damage", [name for edit in edits for name in edit.damage], damage.KINDS),
        ("damage", list(recipe.targets.costs), damage.KINDS),
        ("source", list(recipe.targets.ratings), scenes.SOURCES),
        ("mask", [edit.mask for edit in edits], MASKS),
    ):
        if unknown := [name for name in used if name not in known]:
            raise ValueError(f"the recipe's {what} `{unknown[0]}` is none of {', '.join(known)}")


def find_or_make_shards(
    recipe: Recipe, sources: Sources, trunk: Trunk, work: Path, held_out: bool
) -> Shards:
    """Make the features that `work` lacks for one side of the split, on every core."""
    checksums = [hashlib.sha256(path.read_bytes()).hexdigest() for path in trunk]
    folder = work / f"features-{key_of(sources.fingerprint, checksums, _CODE)}"
    makers: dict[str, Callable[[], Tensors]] = {}
    for name, stream in recipe.streams.items():
        count = (
            max(1, round(stream.groups * recipe.validation_share)) if held_out else stream.groups
        )
        if stream.rated_set:
            count = min(stream.groups, len(getattr(sources, stream.rated_set)))
        sampling = Sampling(
            (recipe.seed, int(held_out), zlib.crc32(name.encode())),
            replace(stream, groups=1, weight=1),  # which change no sample
            {edit: recipe.edits[edit] for edit in stream.edits},
            recipe.borders,
        )
        for numbers in in_shards(count, _GROUPS_PER_SHARD):
            shard = f"{name}-{key_of(sampling)}-{numbers.start}-{numbers.stop}"
            makers[shard] = functools.partial(
                features.make_features, sampling, sources, trunk, numbers
            )
    paths = make_shards(folder, makers)
    return {name: [p for p in paths if p.name.rsplit("-", 3)[0] == name] for name in recipe.streams}


def load_table(shards: Shards, recipe: Recipe) -> Table:
    """Load features, and add the targets, the weights of each row's stream, and `is_rated`.

    That is true for the photos of a rated set as they are, and for their harmless copies.
    """
    parts = []
    for name, paths in shards.items():
        part, stream = (
            {k: torch.from_numpy(v) for k, v in load_shards(paths).items()},
            recipe.streams[name],
        )
        part["weight"] = torch.full_like(part["rating"], stream.weight)
        part["ridge_weight"] = torch.full_like(
            part["rating"], recipe.kernel_ridge.streams.get(name, 0)
        )
        part["is_rated"] = (part["kind"] < 0) & bool(stream.rated_set)
        parts.append(part)
    table = {key: torch.cat([part.pop(key) for part in parts]) for key in list(parts[0])}
    return add_targets(table, recipe.targets)
