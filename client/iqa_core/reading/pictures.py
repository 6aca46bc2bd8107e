"""A decoded plane, and resizing it."""

from dataclasses import dataclass

import numpy as np
from PIL import Image

from iqa_core.base.arrays import Pixels
from iqa_core.reading.missing import BACKGROUND, Mask, fill_missing


@dataclass(frozen=True)
class Picture:
    """A decoded plane."""

    pixels: Pixels
    warnings: frozenset[str] = frozenset()
    valid: Mask | None = None
    """[height, width], False where the file declares pixels missing, and `pixels` is mid grey.
    None if none are."""

    def resized(self, size: tuple[int, int]) -> "Picture":
        """Return the picture at `size`, (width, height). Missing pixels do not tint the rest."""
        if size == self.pixels.shape[1::-1]:
            return self
        image = Image.fromarray(fill_missing(self.pixels, self.valid))
        pixels = np.asarray(image.resize(size, Image.Resampling.LANCZOS, reducing_gap=3))
        if self.valid is None:
            return Picture(pixels, self.warnings)
        shares = Image.fromarray(self.valid).convert("L").resize(size, Image.Resampling.BOX)
        valid = np.asarray(shares) > 127
        pixels = np.where(valid[..., None], pixels, np.uint8(BACKGROUND))
        return Picture(pixels, self.warnings, None if valid.all() else valid)
