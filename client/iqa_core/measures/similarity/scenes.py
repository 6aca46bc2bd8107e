"""How similar two images are, and which of many show one scene.

The context network's features also change with blur, noise and exposure. A fixed projection
damps the directions in which shots of one scene differ (learned whitening: Mikolajczyk and Matas
2007). `tools/fit_similarity.py` fits it, and sets the scale that thresholds are on.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from iqa_core.base.arrays import Array, Floats
from iqa_core.measures.similarity.layout import layouts_agree

PROJECTION_FILE = Path(__file__).with_name("projection.npz")

EMBEDDING_SHA256 = "47bd5e26bfaea94f0327fb82b3976daa6f54d996d07e8cd5c8045555cdec4e37"
"""The checksum of the context graph that the projection was fitted to."""
MOMENT_S = 5
"""Shots that are at most this far apart are of one burst."""

_SLACK = 0.1
# At the default this asks for 0.45: under what reframed shots reach, over what most others do.
_LAYOUT_GAP = 0.3
# Among micrographs every neighbour is likely, and to try them all would take long.
_MAX_MISMATCHES = 3
_NEIGHBOURS = 16
_PRODUCTS_AT_ONCE = 1 << 24

_Links = tuple[Array, Array, Array]
"""Later images, the earlier ones that they are linked to, and how similar each pair is."""


def signature(embedding: Floats) -> Floats:
    """Return a unit vector. The dot product of two is their similarity: 1 at most, 0 by chance.

    Args:
        embedding: [..., 2304], from the graph that `EMBEDDING_SHA256` names.

    Returns:
        [..., 256].
    """
    centre, projection = _projection()
    projected = (embedding - centre) @ projection
    unit: Floats = projected / np.linalg.norm(projected, axis=-1, keepdims=True)
    return unit


def find_scenes(
    signatures: Floats,
    times_s: Array,
    layouts_of: Callable[[list[int]], Iterable[Array]],
    similarity: float,
) -> NDArray[np.intp]:
    """Gather images into scenes, the most similar first.

    Two groups join if an image of each reaches `similarity`, the layouts of those two agree, and
    all their images on average come close to it. So a slow pan does not become one long group.

    Args:
        signatures: [images, length], from `signature`.
        times_s: [images]: when each was taken, or NaN. Shots that are moments apart need be less
            similar; or else, as when the subject moves, their layouts need not agree.
        layouts_of: Gives the `layout` of the images at some positions. It is called once at
            most, and only for images that have a likely partner.
        similarity: Above 0, and 1 at most.

    Returns:
        [images]: a number that the images of one scene share.
    """
    count = len(signatures)
    if count < 2:
        return np.arange(count)
    threshold = similarity - 1e-4  # rounding must not part exact copies at 1
    slack = min(_SLACK, 1 - similarity)  # the stricter the threshold, the more it asks for copies
    found = [
        *_nearest(signatures, threshold),
        *_within_bursts(signatures, times_s, threshold, slack),
    ]
    firsts, seconds, cosine = (np.concatenate(parts) for parts in zip(*found, strict=True))
    is_in_burst = np.abs(times_s[firsts] - times_s[seconds]) <= MOMENT_S
    is_certain = is_in_burst & (cosine >= similarity + slack)
    linked = np.union1d(firsts, seconds).tolist()
    layouts = dict(zip(linked, layouts_of(linked), strict=True))

    scenes, mismatches = _Scenes(signatures), [0] * count
    for link in np.argsort(-cosine, kind="stable"):
        first, second = int(firsts[link]), int(seconds[link])
        one, other = scenes.scene_of(first), scenes.scene_of(second)
        if one == other or (mismatches[first] >= _MAX_MISMATCHES and not is_certain[link]):
            continue
        if scenes.cosine(one, other) < threshold - slack * (1 + is_in_burst[link]):
            continue
        if is_certain[link] or layouts_agree(
            layouts[first], layouts[second], threshold - _LAYOUT_GAP
        ):
            scenes.join(one, other)
        else:
            mismatches[first] += 1
    return np.array([scenes.scene_of(image) for image in range(count)])


class _Scenes:
    """Disjoint sets of images, each known by one of its members."""

    def __init__(self, signatures: Floats) -> None:
        self._parents, self._sizes = list(range(len(signatures))), [1] * len(signatures)
        self._sums = signatures.copy()

    def scene_of(self, image: int) -> int:
        while (parent := self._parents[image]) != image:
            self._parents[image] = self._parents[parent]
            image = parent
        return image

    def cosine(self, one: int, other: int) -> float:
        """The mean over all pairs with an image from each scene."""
        return float(self._sums[one] @ self._sums[other]) / self._sizes[one] / self._sizes[other]

    def join(self, one: int, other: int) -> None:
        self._parents[other] = one
        self._sizes[one] += self._sizes[other]
        self._sums[one] += self._sums[other]


@functools.cache
def _projection() -> tuple[Floats, Floats]:
    with np.load(PROJECTION_FILE) as stored:
        return stored["centre"], stored["projection"].astype(np.float32)


def _nearest(signatures: Floats, threshold: float) -> Iterator[_Links]:
    """Each image's closest among those before it, so that any number of copies link up."""
    step = max(1, _PRODUCTS_AT_ONCE // len(signatures))
    for start in range(0, len(signatures), step):
        block = signatures[start : start + step]
        products = block @ signatures[: start + len(block)].T
        products[:, start:][~np.tri(len(block), k=-1, dtype=bool)] = -1
        for row in np.flatnonzero(products.max(axis=1) >= threshold):
            near = np.flatnonzero(products[row] >= threshold)
            if len(near) > _NEIGHBOURS:
                closest = np.argpartition(products[row, near], -_NEIGHBOURS)[-_NEIGHBOURS:]
                near = near[closest]
            yield np.full(len(near), start + row), near, products[row, near]


def _within_bursts(
    signatures: Floats, times_s: Array, threshold: float, slack: float
) -> Iterator[_Links]:
    """The pairs that only their times link."""
    order = np.argsort(times_s, kind="stable")
    for gap in range(1, _NEIGHBOURS + 1):
        is_close = times_s[order[gap:]] - times_s[order[:-gap]] <= MOMENT_S
        later, earlier = order[gap:][is_close], order[:-gap][is_close]
        cosine = np.einsum("ij,ij->i", signatures[later], signatures[earlier])
        linked = (threshold - slack <= cosine) & (cosine < threshold)
        yield later[linked], earlier[linked], cosine[linked]
