"""Colour spaces, and the code points (ITU-T H.273) by which files name them."""

from dataclasses import dataclass
from typing import TypeAlias

Gamut: TypeAlias = tuple[tuple[float, float], ...]
"""The x and y of red, green, blue and white."""

LINEAR, SRGB, PQ, HLG = 8, 13, 16, 18

D65, DCI_WHITE = (0.3127, 0.3290), (0.314, 0.351)
_P3 = ((0.680, 0.320), (0.265, 0.690), (0.150, 0.060))
SRGB_GAMUT: Gamut = ((0.64, 0.33), (0.30, 0.60), (0.15, 0.06), D65)
# The gamuts of standard-definition video are left out: they are all but sRGB's.
GAMUTS: dict[int, Gamut] = {
    4: ((0.67, 0.33), (0.21, 0.71), (0.14, 0.08), (0.310, 0.316)),
    8: ((0.681, 0.319), (0.243, 0.692), (0.145, 0.049), (0.310, 0.316)),
    9: ((0.708, 0.292), (0.170, 0.797), (0.131, 0.046), D65),
    11: (*_P3, DCI_WHITE),
    12: (*_P3, D65),
}
_GAMMAS = {4: 2.2, 5: 2.8, LINEAR: 1.0, 17: 2.6}


@dataclass(frozen=True)
class ColourSpace:
    gamut: Gamut = SRGB_GAMUT
    transfer: int = SRGB
    """A code point. Those of SDR video are shown as sRGB is, as in browsers."""
    gamma: float | None = None
    """Light is the value to this power, whatever `transfer` is."""
    limited_range: bool = False
    """Black and white are at 16 and 235 of 255."""

    @property
    def is_hdr(self) -> bool:
        return self.transfer in (PQ, HLG)


def from_code_points(primaries: int, transfer: int, full_range: bool = True) -> ColourSpace | None:
    """The colour space that a file names, or None if it is shown as sRGB."""
    space = ColourSpace(
        GAMUTS.get(primaries, SRGB_GAMUT),
        transfer if transfer in (PQ, HLG) else SRGB,
        _GAMMAS.get(transfer),
        not full_range,
    )
    return None if space == ColourSpace() else space
