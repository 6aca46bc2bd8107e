"""Colours for the curves of channels."""

# After Okabe and Ito, for colour-blind readers; each shows on a dark and on a light ground.
_COLOURS = ("#3f94d1", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#a39a20", "#888888")


def channel_colour(number: int) -> str:
    """`#rrggbb` for the curve of this number. Colours repeat after eight."""
    return _COLOURS[number % len(_COLOURS)]
