"""What the heads learn from: groups of images, each made from one scene.

A *scene* is a picture with the rating that it starts from. A *sample* is the scene after some
change, with labels for each cell. A *group* is one scene's samples in order, so that training can
hold their differences as well as their scores. Its `Kind` says how the group is made, and each
sample's `Role` says what it teaches.
"""

from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from iqa_training.damage import BLUR_LABELS, TONE_LABELS, camera
from iqa_training.damage.ranges import to_pixels
from iqa_training.default import compositions, samples, scenes
from iqa_training.default.samples import Sample
from iqa_training.default.scenes import Rater, Scene
from iqa_training.default.softness import softness
from iqa_training.default.sources import Sources, load, well_exposed_twin


class Kind(IntEnum):
    """recipe.toml says what each is for, and how many there are."""

    RATED = auto()
    PHONE = auto()
    CLEAN = auto()
    LARGE = auto()
    MICROGRAPH = auto()
    SLIDE = auto()
    SCREENSHOT = auto()
    SPARSE = auto()
    EMPTY = auto()
    RESAVED = auto()
    SPOILT = auto()
    GRAINY = auto()
    DIM = auto()
    SMUDGED = auto()
    REFOCUSED = auto()
    CUTOUT = auto()
    BLOWN = auto()
    MISFOCUSED = auto()
    MISSED = auto()
    SPOTTED = auto()
    FULL_SIZE = auto()


class Role(IntEnum):
    ORIGINAL = auto()
    """The scene as it is."""
    HARMLESS = auto()
    """Flipped, trimmed, resized or saved again: it should score as the next sample does."""
    STEP = auto()
    """Damaged all over, and more than the sample before it."""
    PATCHED = auto()
    """Damaged in parts, which teaches where a fault is."""
    BACKDROP = auto()
    """A soft or empty background, which is no fault."""
    MISSED = auto()
    """Its opposite: soft where the subject is, though sharp somewhere else."""
    REFOCUSED = auto()
    """One of two shots that are sharp in opposite parts. Only their maps are known."""
    UNRELATED = auto()
    """Damaged all over, but not comparable with the sample before it."""
    COLLAGE = auto()
    """Cells of a group's steps, mixed during training."""
    SPECKS = auto()
    """A collage with a few damaged cells, which are no fair sample of their image."""


class Group(NamedTuple):
    scene: Scene
    members: list[tuple[Role, Sample]]


LARGE_PHOTOS = (Kind.LARGE, Kind.FULL_SIZE)
"""The kinds whose harmless change is a small copy."""
GOOD_PHOTOS = (Kind.CLEAN, Kind.SMUDGED, Kind.REFOCUSED, Kind.MISSED, Kind.SPOTTED)
"""The kinds whose scenes are faultless photos, and whose maps teach the most."""
_WELL_EXPOSED_RATING = 0.66  # model-labelled: LOL's rooms are sharp, but dull
_SOFT_ALL_OVER = 0.6
_CAMERA_FAULTS = (*BLUR_LABELS, *TONE_LABELS)


def make_group(kind: Kind, sources: Sources, number: int, rng: Generator) -> Group:
    """`number` picks the photo, for the kinds that go through a whole set."""
    group = _MAKERS[kind](sources, number, rng)
    return _with_own_softness(group) if kind in GOOD_PHOTOS else group


def most_groups(kind: Kind, sources: Sources) -> int | None:
    """The size of the set, for a kind that has one group for each of its photos."""
    sets = {Kind.RATED: sources.rated, Kind.PHONE: sources.phone, Kind.DIM: sources.dim}
    return len(sets[kind]) if kind in sets else None  # type: ignore[arg-type]


def _rated(sources: Sources, number: int, rng: Generator) -> Group:
    scene = scenes.rated_photo(*sources.rated[number])
    return Group(scene, _unchanged(scene, int(rng.random() < 0.6), rng))


def _phone(sources: Sources, number: int, rng: Generator) -> Group:
    scene = scenes.rated_photo(*sources.phone[number], Rater.LIVE_CHALLENGE)
    return Group(scene, _unchanged(scene, 3, rng))


def _damaged(
    make: Callable[[Sources, scenes.Size, Generator], Scene],
    sides: tuple[int, int, int],
    steps: int = 3,
    patched_share: float = 0.4,
) -> Callable[[Sources, int, Generator], Group]:
    def make_group(sources: Sources, number: int, rng: Generator) -> Group:
        scene = make(sources, _draw_size(sides, rng), rng)
        members = _unchanged(scene, int(rng.random() < 0.2), rng)
        return Group(scene, members + _lab_damage(scene, steps, patched_share, rng))

    return make_group


def _large(sources: Sources, number: int, rng: Generator) -> Group:
    scene = scenes.large_photo(sources, _draw_size((1000, 1300, 2200), rng), rng)
    if rng.random() < 0.5:
        scene = replace(scene, damage_labels=BLUR_LABELS)
    members = _with_small_copy(scene, rng)
    return Group(scene, members + _lab_damage(scene, int(rng.choice([0, 1, 1, 2])), 0.12, rng))


def _full_size(sources: Sources, number: int, rng: Generator) -> Group:
    scene = scenes.full_size_photo(sources, _draw_size((1500, 2100, 2400), rng), rng)
    members = _with_small_copy(scene, rng)
    return Group(scene, members + _steps(samples.ladder(scene, int(rng.random() < 0.6), rng)))


def _empty(sources: Sources, number: int, rng: Generator) -> Group:
    scene = scenes.empty(sources, _draw_size((150, 400, 900), rng), rng)
    return Group(scene, _unchanged(scene, 0, rng))


def _resaved(sources: Sources, number: int, rng: Generator) -> Group:
    scene = scenes.clean_photo(sources, _draw_size((200, 400, 640), rng), rng)
    return Group(scene, [(Role.HARMLESS, samples.resaved(scene, rng)), *_unchanged(scene, 0, rng)])


def _spoilt(sources: Sources, number: int, rng: Generator) -> Group:
    scene = _any_rated(sources, rng)
    if rng.random() < 0.5:
        labels = tuple(label for label in scene.damage_labels if label in _CAMERA_FAULTS)
        scene = replace(scene, damage_labels=labels)
    return Group(scene, _unchanged(scene, 0, rng) + _steps(samples.ladder(scene, 3, rng)))


def _grainy(sources: Sources, number: int, rng: Generator) -> Group:
    """Twins that differ in their noise alone: both may be out of focus, or saved as JPEG."""
    size, draw = _draw_size((250, 400, 560), rng), rng.random()
    if draw < 0.25:
        scene = scenes.close_up(sources, size, rng)
    elif draw < 0.65:
        scene = scenes.plain_close_up(sources, size, rng)
    elif draw < 0.85:
        scene = scenes.indoor_close_up(sources, size, rng)
    else:
        scene = _any_rated(sources, rng)
    role, clean = Role.ORIGINAL, samples.undamaged(scene.pixels)
    if scene.rater is Rater.MODEL and softness(scene.pixels).mean() > _SOFT_ALL_OVER:
        role, clean = Role.UNRELATED, samples.misfocused(scene.pixels)
    elif scene.rater is Rater.MODEL and rng.random() < 0.45:
        role = Role.UNRELATED
        clean = samples.blurred(scene, compositions.defocus(rng), rng.uniform(0.1, 0.6))
    seed, deviations = int(rng.integers(2**31)), rng.uniform((2, 4.5), (4, 9))
    members = [(role, clean), *_steps([samples.with_grain(clean, d, seed) for d in deviations])]
    if rng.random() < 0.65:
        quality = int(rng.integers(70, 98))
        members = [(role, samples.as_jpeg(sample, quality)) for role, sample in members]
    return Group(scene, members)


def _blown(sources: Sources, number: int, rng: Generator) -> Group:
    scene, severity = scenes.backlit(sources, rng), rng.random()
    blown = camera.burn_out(scene.pixels, severity, rng)
    step = samples.compared(scene.pixels, blown, "overexposure", 0.3 + 0.4 * severity)
    return Group(scene, _unchanged(scene, 0, rng) + _steps([step]))


def _misfocused(sources: Sources, number: int, rng: Generator) -> Group:
    scene = scenes.soft_background(sources, rng)
    return Group(scene, [(Role.UNRELATED, samples.misfocused(scene.pixels))])


def _dim(sources: Sources, number: int, rng: Generator) -> Group:
    """A real dark frame; and the same brightened to match its twin, which shows real noise."""
    dark, bright = load(sources.dim[number]), load(well_exposed_twin(sources.dim[number]))
    shares = np.linspace(0, 100, 33)
    curves = (np.percentile(shot[::4, ::4], shares, axis=(0, 1)).T for shot in (dark, bright))
    matched = [np.interp(dark[..., n], *pair) for n, pair in enumerate(zip(*curves, strict=True))]
    scene = Scene(bright, _WELL_EXPOSED_RATING)
    noisy = samples.compared(bright, to_pixels(np.dstack(matched)), "noise", 0.4)
    members = [
        (Role.STEP, noisy),
        (Role.UNRELATED, samples.compared(bright, dark, "underexposure", 0.7)),
    ]
    return Group(scene, _unchanged(scene, 0, rng) + members)


def _smudged(sources: Sources, number: int, rng: Generator) -> Group:
    scene = _good_photo(sources, rng)
    labels = ["blur", rng.choice(["blur", "noise", "noise", "motion_blur", "jpeg"])]
    members = [(Role.PATCHED, compositions.smudged(scene, label, rng)) for label in labels]
    if rng.random() < 0.6:
        behind = compositions.with_backdrop if rng.random() < 0.67 else compositions.under_sky
        members.append((Role.BACKDROP, behind(scene, rng)))
    return Group(scene, _unchanged(scene, 0, rng) + members)


def _missed(sources: Sources, number: int, rng: Generator) -> Group:
    """The focus in the wrong place and in the right one: only the place tells them apart."""
    scene = _good_photo(sources, rng, (128, 380, 800))
    members = [
        (Role.MISSED, compositions.missed_subject(scene, rng)),
        (Role.BACKDROP, compositions.with_backdrop(scene, rng)),
    ]
    return Group(scene, members)


def _spotted(sources: Sources, number: int, rng: Generator) -> Group:
    scene = _good_photo(sources, rng, (280, 380, 520))
    spotted = Role.PATCHED, compositions.spotted(scene, rng)
    return Group(scene, [*_unchanged(scene, 0, rng), spotted])


def _refocused(sources: Sources, number: int, rng: Generator) -> Group:
    is_close_up = rng.random() < 0.25
    scene = scenes.close_up(sources, (480, 480), rng) if is_close_up else _good_photo(sources, rng)
    return Group(scene, [(Role.REFOCUSED, shot) for shot in compositions.refocused(scene, rng)])


def _cutout(sources: Sources, number: int, rng: Generator) -> Group:
    seed = int(rng.integers(2**31))
    if rng.random() < 0.25:
        scene, steps = _any_rated(sources, rng), []
    else:
        scene = scenes.clean_photo(sources, _draw_size((200, 380, 600), rng), rng)
        labels = ("blur",) if rng.random() < 0.5 else scene.damage_labels
        steps = samples.ladder(replace(scene, damage_labels=labels), 2, rng)
    members = _unchanged(scene, 0, rng) + _steps(steps)
    return Group(scene, [(role, compositions.cut_out(sample, seed)) for role, sample in members])


# Sides are the least, usual and greatest, in pixels.
_MAKERS: dict[Kind, Callable[[Sources, int, Generator], Group]] = {
    Kind.RATED: _rated,
    Kind.PHONE: _phone,
    Kind.CLEAN: _damaged(scenes.clean_photo, (72, 420, 900)),
    Kind.LARGE: _large,
    Kind.MICROGRAPH: _damaged(scenes.micrograph, (100, 330, 700)),
    Kind.SLIDE: _damaged(scenes.bright_field, (200, 330, 520), patched_share=0.1),
    Kind.SCREENSHOT: _damaged(scenes.screenshot, (250, 600, 1300), steps=2, patched_share=0.15),
    Kind.SPARSE: _damaged(scenes.sparse, (250, 500, 1000), steps=1, patched_share=0),
    Kind.EMPTY: _empty,
    Kind.RESAVED: _resaved,
    Kind.SPOILT: _spoilt,
    Kind.GRAINY: _grainy,
    Kind.DIM: _dim,
    Kind.SMUDGED: _smudged,
    Kind.REFOCUSED: _refocused,
    Kind.CUTOUT: _cutout,
    Kind.BLOWN: _blown,
    Kind.MISFOCUSED: _misfocused,
    Kind.MISSED: _missed,
    Kind.SPOTTED: _spotted,
    Kind.FULL_SIZE: _full_size,
}


def _with_own_softness(group: Group) -> Group:
    of_scene, members = softness(group.scene.pixels), []
    for role, sample in group.members:
        soft = softness(sample.pixels) if role is Role.HARMLESS else of_scene
        members.append((role, samples.with_own_softness(sample, soft)))
    return Group(group.scene, members)


def _with_small_copy(scene: Scene, rng: Generator) -> list[tuple[Role, Sample]]:
    return [(Role.HARMLESS, samples.shrunk(scene, rng)), *_unchanged(scene, 0, rng)]


def _unchanged(scene: Scene, copies: int, rng: Generator) -> list[tuple[Role, Sample]]:
    harmless = [(Role.HARMLESS, samples.harmless_change(scene, rng)) for _ in range(copies)]
    return [*harmless, (Role.ORIGINAL, samples.undamaged(scene.pixels))]


def _lab_damage(
    scene: Scene, steps: int, patched_share: float, rng: Generator
) -> list[tuple[Role, Sample]]:
    members = _steps(samples.ladder(scene, steps, rng))
    if rng.random() < patched_share:
        members.append((Role.PATCHED, compositions.partly_damaged(scene, rng)))
    return members


def _steps(steps: list[Sample]) -> list[tuple[Role, Sample]]:
    return [(Role.STEP, sample) for sample in steps]


def _any_rated(sources: Sources, rng: Generator) -> Scene:
    if rng.random() < 0.3:
        photo, rater = sources.phone[rng.integers(len(sources.phone))], Rater.LIVE_CHALLENGE
    else:
        photo, rater = sources.rated[rng.integers(len(sources.rated))], Rater.BIQ2021
    scene = scenes.rated_photo(*photo, rater)
    return replace(scene, pixels=samples.harmless_change(scene, rng).pixels)


def _good_photo(
    sources: Sources, rng: Generator, sides: tuple[int, int, int] = (400, 520, 800)
) -> Scene:
    make = scenes.real_photo if rng.random() < 0.5 else scenes.clean_photo
    size = _draw_size(sides, rng)
    # A part of a good photo may show nothing but its soft background.
    return max((make(sources, size, rng) for _ in range(2)), key=scenes.sharpest_detail)


def _draw_size(sides: tuple[int, int, int], rng: Generator) -> scenes.Size:
    side, stretch = rng.triangular(*sides), np.exp(rng.normal(0, 0.15))
    return max(48, int(side / stretch)), max(48, int(side * stretch))
