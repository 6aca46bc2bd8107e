"""A series' axes: naming those that a file leaves unnamed, and the positions along them."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from iqa_core.base.arrays import Array
from iqa_core.base.errors import ImageError
from iqa_core.reading.frames import Frames, Position

_MIN_COLOUR_PEAK = 1 << 14  # a quarter of the 16-bit range


def positions(axes: Mapping[str, int]) -> Iterator[Position]:
    """Yield every position in order, lazily: `itertools.product` would list each axis first."""
    return (position_of(number, axes) for number in range(math.prod(axes.values())))


def position_of(number: int, axes: Mapping[str, int]) -> Position:
    """Return the position of the plane with that number, the last axis counting fastest."""
    position = []
    for size in reversed(list(axes.values())):
        number, at = divmod(number, size)
        position.append(at)
    return tuple(reversed(position))


def first_absent(axes: Mapping[str, int], recorded: Collection[Position] | None) -> Position | None:
    """Return the first position that should hold a plane and does not, if there is one.

    A channel may be recorded at a single Z or T on purpose, beside channels that have more.
    """
    if recorded is None or len(recorded) == math.prod(axes.values()):
        return None
    if "C" not in axes:
        return next(position for position in positions(axes) if position not in recorded)
    c = list(axes).index("C")
    by_channel = defaultdict(list)
    for position in recorded:
        by_channel[position[c]].append(position)
    has_several = [len(set(steps)) > 1 for steps in zip(*recorded, strict=True)]
    absent = []
    for channel in range(axes["C"]):
        fixed = {
            n: steps[0]
            for n, steps in enumerate(zip(*by_channel[channel], strict=True))
            if has_several[n] and len(set(steps)) == 1
        } | {c: channel}
        free = {axis: 1 if n in fixed else axes[axis] for n, axis in enumerate(axes)}
        expected = (tuple(fixed.get(n, at) for n, at in enumerate(p)) for p in positions(free))
        if position := next((p for p in expected if p not in recorded), ()):
            absent.append(position)
        if not by_channel[channel]:
            break
    return min(absent, default=None)


def name_axes(frames: Frames, letters: str | None) -> Frames:
    """Apply the user's axis `letters`, such as "TZYX", to a file that does not name its axes.

    Args:
        frames: As the decoder returned them. Those with no unnamed axis come back unchanged.
        letters: One for each axis, slowest first. Planar samples count as an axis, and S says
            that they are colours. Without letters, samples that cannot be colours are refused.
    """
    has_unnamed_pages = frames.has_unnamed_axes and bool(frames.axes)
    if not (has_unnamed_pages or frames.unnamed_samples):
        return frames
    if not letters:
        return _refusing_false_colour(frames) if frames.unnamed_samples else frames
    names = [letter for letter in letters.upper() if letter not in "YXS"]
    sizes = list(frames.axes.values())
    if len(set(names)) == len(names) == len(sizes):
        return dataclasses.replace(frames, axes=dict(zip(names, sizes, strict=True)))
    if frames.unnamed_samples and len(set(names)) == len(names) == len(sizes) + 1:
        return _samples_as_planes(frames, names)
    shape = (*sizes, frames.height, frames.width)

    def refuse(_: Position) -> Array:
        raise ImageError(f"the axes {letters} must give each axis of {shape} its own letter")

    return Frames(1, 1, refuse)


def _samples_as_planes(frames: Frames, names: list[str]) -> Frames:
    samples, recorded = frames.unnamed_samples, frames.recorded
    return dataclasses.replace(
        frames,
        read=lambda position: frames.read(position[:-1])[..., position[-1]],
        axes=dict(zip(names, [*frames.axes.values(), samples], strict=True)),
        recorded=recorded and {(*position, n) for position in recorded for n in range(samples)},
        colour="grey",
        has_alpha=False,
        premultiplied=False,
        levels=[],
    )


def _refusing_false_colour(frames: Frames) -> Frames:
    """tifffile saves any array with an axis of 3 or 4 as RGB or RGBA, unless told otherwise."""

    def read(position: Position) -> Array:
        samples = frames.read(position)
        if _are_colours(samples):
            return samples
        count, outer = frames.unnamed_samples, "PT"[max(0, 2 - len(frames.axes)) :]
        raise ImageError(
            f"its {count} planes are marked as {'RGBA'[:count]}, but do not look like colours; "
            f"name their axis with --axes {outer}ZYX (a stack), {outer}CYX (channels) or "
            f"{outer}SYX (colours), or with axes= in Python"
        )

    return dataclasses.replace(frames, read=read)


def _are_colours(samples: Array) -> bool:
    if samples.shape[2] == 4:  # real alpha is mostly clear or opaque
        alpha = samples[..., 3]
        return bool(np.mean((alpha == 0) | (alpha == alpha.max())) > 0.5)
    return samples.dtype != np.uint16 or not 255 < samples.max() < _MIN_COLOUR_PEAK
