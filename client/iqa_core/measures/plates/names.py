"""Well, field, channel, plane and time, from file names as plate imagers write them."""

import os
import re
import string
from collections.abc import Mapping
from dataclasses import dataclass

NAME_KEYS = ("plate", "well", "field", "time", "channel")
_GROUPS = {*NAME_KEYS, "row", "column", "plane"}
_SYNONYMS = {"site": "field", "col": "column", "z": "plane", "t": "time", "timepoint": "time"}
_ROWS = [*string.ascii_uppercase, *("A" + letter for letter in "ABCDEF")]  # 1,536 wells have 32
_WELL = re.compile(r"(A[A-F]|[A-Z])[ _-]*0?([1-9]\d?)", re.IGNORECASE | re.ASCII)

_PLATE = r"(?:(?P<plate>.*)_)?"
_ROW = r"(?P<row>A[A-F]|[A-Z])"
_GUID = r"(?:[0-9A-F]{8}(?:-[0-9A-F]{4}){3}-[0-9A-F]{12})?"
# Each matches a whole name without its suffix. `variant` tells apart acquisitions of one field.
_INSTRUMENTS = {
    "Opera Phenix, Operetta": (
        r"(?:(?P<plate>.*)[_-])?r(?P<row>\d+)c(?P<column>\d+)f(?P<field>\d+)(?:p(?P<plane>\d+))?"
        r"(?:rc\d+)?-ch(?P<channel>\d+)(?:(?:sk|t)(?P<time>\d+))?(?P<variant>.*)"
    ),
    "CellVoyager": (
        rf"{_PLATE}{_ROW}(?P<column>\d+)_T(?P<time>\d+)F(?P<field>\d+)(?P<variant>L\d+A\d+)"
        r"Z(?P<plane>\d+)C(?P<channel>\d+)"
    ),
    "CellVoyager CQ1": (
        rf"{_PLATE}(?P<well>W\d{{4}})F(?P<field>\d+)T(?P<time>\d+)Z(?P<plane>\d+)C(?P<channel>\d+)"
    ),
    "IN Cell": (
        rf"{_PLATE}{_ROW}(?: - )?(?P<column>\d+) ?\((?=fld|wv|z|time)(?:fld (?P<field>\d+))? ?"
        r"(?:wv (?P<channel>.+?))?(?: ?z (?P<plane>\d+))?"
        r"(?:[ -]*time (?P<time>\d+)(?: - \d+ ?ms)?)?(?: z (?P<z>\d+))?\)"
    ),
    "ArrayScan": (
        rf"{_PLATE}{_ROW}(?P<column>\d\d)f(?P<field>\d+)(?:[pz](?P<plane>\d+))?d(?P<channel>\d)"
    ),
    "ImageXpress": (
        rf"(?:(?P<plate>.*?)_)??(?:t(?P<time>\d+)_)?{_ROW}(?P<column>\d\d)(?:_s(?P<field>\d+))?"
        rf"(?:_w(?P<channel>\d\d??))?(?:_z(?P<plane>\d+))?(?:_t(?P<t>\d+))?"
        rf"(?P<thumbnail>_thumb)?_?{_GUID}"
    ),
}
# Rows are capitals, so that `img_z03` and `c01` are no wells.
_PATTERNS = [re.compile(pattern) for pattern in _INSTRUMENTS.values()]
_STEP_FOLDER = re.compile(r"ZStep_(?P<plane>\d+)|TimePoint_(?P<time>\d+)", re.IGNORECASE)


@dataclass(frozen=True)
class PlateName:
    """What a file's path says of its place on a plate."""

    names: dict[str, str]
    """Those of `NAME_KEYS` that it has. A well is as "B05"; numbers lose their leading zeros."""
    plane: float | None
    """Its Z number, as the instrument counts."""
    folder: str
    """Its folder, above any that only number a Z step or a time point."""
    variant: str = ""
    """Differs between two acquisitions that have the same `names`."""
    is_thumbnail: bool = False


def compile_pattern(pattern: str | re.Pattern[str] | None) -> re.Pattern[str] | None:
    """Compile a user's regular expression for `parse_name`.

    Raises:
        ValueError: It is malformed, or its named groups are not those that are understood.
    """
    if pattern is None:
        return None
    try:
        compiled = re.compile(pattern)
    except re.error as error:
        raise ValueError(f"the pattern is no regular expression: {error}") from error
    groups = {_group_name(group) for group in compiled.groupindex}
    if not groups or groups - _GROUPS:
        fault = f"has the group {min(groups - _GROUPS)!r}" if groups else "has no named group"
        raise ValueError(
            f"the pattern {fault}; name them plate, well (or row and column), field, channel, "
            "plane and time, as in (?P<well>[A-P][0-9]+)"
        )
    if len(groups & {"row", "column"}) == 1:
        raise ValueError("the pattern needs both row and column, or else well")
    return compiled


def parse_name(path: str, pattern: re.Pattern[str] | None = None) -> PlateName | None:
    """Read a path as an instrument's, or by `pattern`. Returns None if it does not match.

    `pattern` is searched for in the file's name or, failing that, in its path with `/` as the
    separator.
    """
    folder, name = os.path.split(os.path.normpath(path))
    if pattern:
        match = pattern.search(name)
        if not match and (match := pattern.search(slashed := path.replace(os.sep, "/"))):
            folder = os.path.dirname(slashed[: match.start()])
    else:
        stem = re.sub(r"(\.ome)?\.\w+$", "", name, flags=re.IGNORECASE)
        match = next(filter(None, (known.fullmatch(stem) for known in _PATTERNS)), None)
    if not match:
        return None
    groups = {_group_name(group): text for group, text in match.groupdict().items() if text}
    if not pattern and groups.get("row") in ("T", "Z") and len(groups.keys() - {"plate"}) == 2:
        return None  # `stack_Z03` numbers a plane
    while step := _STEP_FOLDER.fullmatch(os.path.basename(folder)):
        groups = {key: text for key, text in step.groupdict().items() if text} | groups
        folder = os.path.dirname(folder)
    if "row" in groups and "column" in groups:
        row = groups["row"]
        is_numbered = row.isdecimal() and 1 <= int(row) <= len(_ROWS)
        groups["well"] = f"{_ROWS[int(row) - 1] if is_numbered else row}-{groups['column']}"
    if position := well_position(groups.get("well", "")):
        groups["well"] = well_name(*position)
    names = {
        key: str(int(text)) if text.isdecimal() and key != "plate" else text
        for key in NAME_KEYS
        if (text := groups.get(key))
    }
    number = re.search(r"-?\d+(\.\d+)?", groups.get("plane", ""))
    plane = float(number[0]) if number else None
    return PlateName(names, plane, folder, groups.get("variant", ""), "thumbnail" in groups)


def describe_names(names: Mapping[str, str]) -> str:
    """Such as "B05, field 2, DAPI". A number is given with what it counts."""
    return ", ".join(f"{key} {text}" if text.isdecimal() else text for key, text in names.items())


def well_position(well: str) -> tuple[int, int] | None:
    """The row and column, from 0, of a well such as "B05" or "b5"; None for any other name."""
    match = _WELL.fullmatch(well)
    return (_ROWS.index(match[1].upper()), int(match[2]) - 1) if match else None


def well_name(row: int, column: int) -> str:
    """Such as "B05", from a row and a column that count from 0."""
    return f"{_ROWS[row]}{column + 1:02}"


def _group_name(group: str) -> str:
    return _SYNONYMS.get(group.lower(), group.lower())
