"""Which pixels of a layer are judged."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class View:
    """A rectangle in one plane of one level. It keeps the data's axis order, however displayed."""

    index: tuple[int | range, ...]
    """For each axis of the level, a slider's position or the extent of the rectangle."""
    level: int
    factors: tuple[float, ...]
    """For each axis, how many pixels of the full image make one of this level."""

    @property
    def extents(self) -> dict[int, range]:
        return {axis: part for axis, part in enumerate(self.index) if isinstance(part, range)}

    @property
    def sliders(self) -> dict[int, int]:
        return {axis: part for axis, part in enumerate(self.index) if isinstance(part, int)}

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.extents.values()
        return len(rows), len(columns)

    def plane(self, axis: int) -> int:
        """The position along a slider's axis, counted in the full image."""
        return round(self.sliders[axis] * self.factors[axis])

    def at(self, sliders: Mapping[int, int]) -> Self:
        index = tuple(sliders.get(axis, part) for axis, part in enumerate(self.index))
        return dataclasses.replace(self, index=index)

    def part(self, left: int, top: int, width: int, height: int) -> Self:
        """A box of it, counted from its own top left corner."""
        (down, rows), (across, columns) = self.extents.items()
        cut = {down: rows[top : top + height], across: columns[left : left + width]}
        index = tuple(cut.get(axis, part) for axis, part in enumerate(self.index))
        return dataclasses.replace(self, index=index)

    def read(self, level: Any) -> NDArray[Any]:
        """[rows, columns], or [rows, columns, colours]. Nothing else of `level` is touched."""
        parts = (p if isinstance(p, int) else slice(p.start, p.stop) for p in self.index)
        return np.asarray(level[tuple(parts)])

    def subscript(self) -> str:
        """The index as one would write it for NumPy."""
        parts = (str(p) if isinstance(p, int) else f"{p.start}:{p.stop}" for p in self.index)
        return f"[{', '.join(parts)}]"


def is_in_memory(array: Any) -> bool:
    return isinstance(array, np.ndarray) and not isinstance(array, np.memmap)
