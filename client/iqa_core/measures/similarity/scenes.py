"""How alike two pictures are, and which of many show one scene.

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

_MOMENT_S = 5
_SLACK = 0.1
# At the default this asks for 0.45: under what reframed shots reach, over what most others do.
_LAYOUT_GAP = 0.3
# Among micrographs every neighbour is likely, and to try them all would take long.
_MOST_REFUSALS = 3
_NEIGHBOURS = 16
_PRODUCTS_AT_ONCE = 1 << 24

_Links = tuple[Array, Array, Array]
"""Later pictures, the earlier ones that they are linked to, and how alike each pair is."""


def signature(embedding: Floats) -> Floats:
    """A unit vector for a picture. The product of two is their likeness: 1 at most, 0 by chance.

    Args:
        embedding: [..., 2304], from the default model's context network.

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
    """Gather pictures into scenes, the most alike first.

    Two groups join if a picture of each reaches `similarity`, the layouts of those two agree, and
    all their pictures on average come close to it. So a slow pan does not become one long group.

    Args:
        signatures: [pictures, length], from `signature`.
        times_s: [pictures]: when each was taken, or NaN. Shots that are moments apart need be less
            alike; or else, as when the subject moves, their layouts need not agree.
        layouts_of: Gives the `layout` of the pictures at some positions. It is called once at
            most, and only for pictures that have a likely partner.
        similarity: Above 0, and 1 at most.

    Returns:
        [pictures]: a number that the pictures of one scene share.
    """
    count = len(signatures)
    if count < 2:
        return np.arange(count)
    least = similarity - 1e-4  # rounding must not part exact copies at 1
    slack = min(_SLACK, 1 - similarity)  # the stricter the threshold, the more it asks for copies
    found = [*_nearest(signatures, least), *_of_one_moment(signatures, times_s, least, slack)]
    firsts, seconds, likeness = (np.concatenate(parts) for parts in zip(*found, strict=True))
    is_of_a_moment = np.abs(times_s[firsts] - times_s[seconds]) <= _MOMENT_S
    is_certain = is_of_a_moment & (likeness >= similarity + slack)
    linked = np.union1d(firsts, seconds).tolist()
    layouts = dict(zip(linked, layouts_of(linked), strict=True))

    scenes, refusals = _Scenes(signatures), [0] * count
    for link in np.argsort(-likeness, kind="stable"):
        first, second = int(firsts[link]), int(seconds[link])
        one, other = scenes.scene_of(first), scenes.scene_of(second)
        if one == other or (refusals[first] >= _MOST_REFUSALS and not is_certain[link]):
            continue
        if scenes.likeness(one, other) < least - slack * (1 + is_of_a_moment[link]):
            continue
        if is_certain[link] or layouts_agree(layouts[first], layouts[second], least - _LAYOUT_GAP):
            scenes.join(one, other)
        else:
            refusals[first] += 1
    return np.array([scenes.scene_of(picture) for picture in range(count)])


class _Scenes:
    """Disjoint sets of pictures, each known by one of its members."""

    def __init__(self, signatures: Floats) -> None:
        self._parents, self._sizes = list(range(len(signatures))), [1] * len(signatures)
        self._sums = signatures.copy()

    def scene_of(self, picture: int) -> int:
        while (parent := self._parents[picture]) != picture:
            self._parents[picture] = self._parents[parent]
            picture = parent
        return picture

    def likeness(self, one: int, other: int) -> float:
        """The mean over all pairs with a picture from each scene."""
        return float(self._sums[one] @ self._sums[other]) / self._sizes[one] / self._sizes[other]

    def join(self, one: int, other: int) -> None:
        self._parents[other] = one
        self._sizes[one] += self._sizes[other]
        self._sums[one] += self._sums[other]


@functools.cache
def _projection() -> tuple[Floats, Floats]:
    with np.load(PROJECTION_FILE) as stored:
        return stored["centre"], stored["projection"].astype(np.float32)


def _nearest(signatures: Floats, least: float) -> Iterator[_Links]:
    """Each picture's closest among those before it, so that any number of copies link up."""
    step = max(1, _PRODUCTS_AT_ONCE // len(signatures))
    for start in range(0, len(signatures), step):
        block = signatures[start : start + step]
        products = block @ signatures[: start + len(block)].T
        products[:, start:][~np.tri(len(block), k=-1, dtype=bool)] = -1
        for row in np.flatnonzero(products.max(axis=1) >= least):
            near = np.flatnonzero(products[row] >= least)
            if len(near) > _NEIGHBOURS:
                closest = np.argpartition(products[row, near], -_NEIGHBOURS)[-_NEIGHBOURS:]
                near = near[closest]
            yield np.full(len(near), start + row), near, products[row, near]


def _of_one_moment(
    signatures: Floats, times_s: Array, least: float, slack: float
) -> Iterator[_Links]:
    """The pairs that only their times link."""
    order = np.argsort(times_s, kind="stable")
    for gap in range(1, _NEIGHBOURS + 1):
        is_close = times_s[order[gap:]] - times_s[order[:-gap]] <= _MOMENT_S
        later, earlier = order[gap:][is_close], order[:-gap][is_close]
        likeness = np.einsum("ij,ij->i", signatures[later], signatures[earlier])
        linked = (least - slack <= likeness) & (likeness < least)
        yield later[linked], earlier[linked], likeness[linked]
