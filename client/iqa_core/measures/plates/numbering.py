"""Which files make a focus series, and in which order, going by the numbers in their names."""

import os
import re
from collections.abc import Sequence

_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")
_SIGNED = re.compile(r"((?:(?<![0-9a-y])[-+])?\d+(?:\.\d+)?)", re.IGNORECASE)
_Z_NUMBER = re.compile(r"(?<![a-z])z[ _=]?([-+]?\d+(?:\.\d+)?)", re.IGNORECASE)


def is_numbered(path: str) -> bool:
    """Whether the file's name, without its suffix, has a digit."""
    return bool(_NUMBER.search(_stem(path)))


def order_series(paths: Sequence[str]) -> dict[str | None, list[str]]:
    """Put one folder's numbered files in order, with 2 before 10 and -2 before -1.

    Returns:
        One series, under None. If the names have a Z number and repeat it, as `c1_z03` and `c2_z03`
        do, several series, each under its pattern, such as `c1_z*.tif`.
    """
    by_pattern: dict[str | None, list[str]] = {}
    for path in paths:
        name = os.path.basename(path)
        mark = _Z_NUMBER.search(name)
        pattern = f"{name[: mark.start(1)]}*{name[mark.end(1) :]}" if mark else name
        by_pattern.setdefault(pattern, []).append(path)
    if len(by_pattern) == 1 or min(map(len, by_pattern.values())) == 1:
        by_pattern = {None: list(paths)}
    return {pattern: _in_order(files) for pattern, files in by_pattern.items()}


def _in_order(paths: list[str]) -> list[str]:
    # A dash is a minus sign only if some names lack it: `img-1` and `img-2` count upwards.
    is_signed = len({_stem(path).count("-") for path in paths}) > 1

    def key(path: str) -> list[str | float]:
        parts = (_SIGNED if is_signed else _NUMBER).split(_stem(path).casefold())
        return [float(part) if place % 2 else part for place, part in enumerate(parts)]

    return sorted(paths, key=key)


def _stem(path: str) -> str:
    return os.path.splitext(os.path.basename(path))[0]
