"""JPEG XL's header (ISO/IEC 18181-1), parsed here as libjxl's binding gives only pixels."""

from dataclasses import dataclass

from iqa_core.reading import color_space
from iqa_core.reading.color_space import ColourSpace

_ASPECT_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_GREY, _XYB = 1, 2
_CUSTOM = 2
_ALPHA, _SPOT_COLOUR, _FILTER_ARRAY = 0, 2, 5
_WHITES = {10: (1 / 3, 1 / 3), 11: color_space.DCI_WHITE}


@dataclass(frozen=True)
class Header:
    width: int
    height: int
    """Both once upright."""
    bits: int | None = 8
    """None for floats."""
    is_xyb: bool = True
    """Lossy, in the codec's own colour space, from which the decoder converts."""
    is_grey: bool = False
    has_icc: bool = False
    colour_space: ColourSpace | None = None


class _BitReader:
    def __init__(self, data: bytes) -> None:
        self._remaining = int.from_bytes(data, "little")

    def read(self, count: int = 1) -> int:
        self._remaining, value = divmod(self._remaining, 1 << count)
        return value

    def u32(self, *choices: int | tuple[int, int]) -> int:
        """Read a U32 field, whose first two bits pick a constant or a (bit count, offset)."""
        choice = choices[self.read(2)]
        return choice if isinstance(choice, int) else self.read(choice[0]) + choice[1]

    def enum(self) -> int:
        return self.u32(0, 1, (4, 2), (6, 18))


def read_header(data: bytes) -> Header:
    """Parse the start of a code stream, after its two bytes of signature."""
    bits = _BitReader(data)
    width, height = _size(bits)
    if bits.read():  # all default
        return Header(width, height)
    if bits.read():
        if bits.read(3) >= 4:  # the orientation
            width, height = height, width
        for skip in (_size, _skip_preview, _skip_animation):
            if bits.read():
                skip(bits)
    depth = _depth(bits)
    bits.read()
    for _ in range(bits.u32(0, 1, (4, 2), (12, 1))):
        _skip_extra_channel(bits)
    is_xyb = bool(bits.read())
    if bits.read():  # sRGB
        return Header(width, height, depth, is_xyb)
    has_icc, model = bool(bits.read()), bits.enum()
    space = None if has_icc or model == _XYB else _colour_space(bits, model == _GREY)
    return Header(width, height, depth, is_xyb, model == _GREY, has_icc, space)


def _size(bits: _BitReader) -> tuple[int, int]:
    def side() -> int:
        if in_eighths:
            return 8 * (1 + bits.read(5))
        return bits.u32((9, 1), (13, 1), (18, 1), (30, 1))

    in_eighths = bits.read()
    height, ratio = side(), bits.read(3)
    across, down = _ASPECT_RATIOS[ratio - 1]
    return height * across // down if ratio else side(), height


def _skip_preview(bits: _BitReader) -> None:
    in_eighths = bits.read()
    side = (16, 32, (5, 1), (9, 33)) if in_eighths else ((6, 1), (8, 65), (10, 321), (12, 1345))
    bits.u32(*side)
    if not bits.read(3):
        bits.u32(*side)


def _skip_animation(bits: _BitReader) -> None:
    bits.u32(100, 1000, (10, 1), (30, 1))
    bits.u32(1, 1001, (8, 1), (10, 1))
    bits.u32(0, (3, 0), (16, 0), (32, 0))
    bits.read()


def _depth(bits: _BitReader) -> int | None:
    if not bits.read():
        return bits.u32(8, 10, 12, (6, 1))
    bits.u32(32, 16, 24, (6, 1))
    bits.read(4)
    return None


def _skip_extra_channel(bits: _BitReader) -> None:
    if bits.read():
        return
    kind = bits.enum()
    _depth(bits)
    bits.u32(0, 3, 4, (3, 1))
    bits.read(8 * bits.u32(0, (4, 0), (5, 16), (10, 48)))  # its name
    bits.read({_ALPHA: 1, _SPOT_COLOUR: 64}.get(kind, 0))
    if kind == _FILTER_ARRAY:
        bits.u32(1, (2, 0), (4, 3), (8, 19))


def _colour_space(bits: _BitReader, is_grey: bool) -> ColourSpace | None:
    def coordinate() -> float:
        packed = bits.u32((19, 0), (19, 1 << 19), (20, 1 << 20), (21, 1 << 21))
        return (-(packed + 1) // 2 if packed % 2 else packed // 2) / 1e6

    def point() -> tuple[float, float]:
        return coordinate(), coordinate()

    code = bits.enum()
    white = point() if code == _CUSTOM else _WHITES.get(code, color_space.D65)
    code = 1 if is_grey else bits.enum()
    named = color_space.GAMUTS.get(code, color_space.SRGB_GAMUT)[:3]
    gamut = (*((point(), point(), point()) if code == _CUSTOM else named), white)
    if bits.read():
        return ColourSpace(gamut, gamma=1e7 / bits.read(24))
    curve = color_space.from_code_points(1, bits.enum()) or ColourSpace()
    space = ColourSpace(gamut, curve.transfer, curve.gamma)
    return None if space == ColourSpace() else space
