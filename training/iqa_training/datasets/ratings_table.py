"""Any folder of images with a table that has a column of names and a column of ratings."""

import re
import unicodedata
from pathlib import Path

from iqa_core.base.text import NOT_UTF8, has_invalid_bytes
from iqa_training.datasets.folder import Folder, fold
from iqa_training.datasets.records import Dataset, RatedImage
from iqa_training.datasets.sheets import Sheet, read_sheets

# What a column holds -> its headings, in lower case and without spaces or punctuation.
_HEADINGS = {
    "image": (
        *("image", "imagename", "imagefile", "imagepath", "img"),
        *("file", "filename", "filepath", "path", "distimg", "distname"),
    ),
    "rating": ("rating", "mos", "dmos", "score", "quality"),
    "reference": ("reference", "ref", "refimg", "refname"),
    "distortion": ("distortion", "distortiontype"),
}
_SUFFIXES = (".csv", ".tsv", ".xlsx")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?", re.IGNORECASE)


def find(folder: Path) -> Path:
    """The folder's only table."""
    tables = sorted(
        path
        for path in folder.iterdir()
        if path.suffix.lower() in _SUFFIXES and not path.name.startswith((".", "~$"))
    )
    if not tables:
        raise ValueError(
            f"{folder}: not a known database, and it has no table of ratings "
            f"({', '.join(_SUFFIXES)}); name one with --table"
        )
    if len(tables) > 1:
        names = ", ".join(table.name for table in tables)
        raise ValueError(f"{folder}: has several tables ({names}); name one with --table")
    return tables[0]


def read(folder: Folder, table: Path) -> Dataset:
    """Read a table, and find its images.

    Args:
        folder: Holds the images, at any depth.
        table: A text file or a workbook.

    Returns:
        A data set whose scale is the range of its ratings, falling if their heading is `dmos`.

    Raises:
        ValueError: A heading, a cell or an image is missing, unreadable or ambiguous.
    """
    sheet, header = _find_header(table)
    headings = sheet.rows[header][1]
    columns = _columns(headings, table)
    rows = {
        line: _record(cells, headings, columns, f"{table}, line {line}")
        for line, cells in sheet.rows[header + 1 :]
        if cells != headings  # as where tables were joined
    }
    if not rows:
        raise ValueError(f"{table}: has no rows under its headings")
    ratings = [parse_rating(row["rating"], f"{table}, line {line}") for line, row in rows.items()]
    names = [row["image"] for row in rows.values()]
    paths = folder.locate(names, table)

    first_lines: dict[Path, int] = {}
    images = []
    for (line, row), path, rating in zip(rows.items(), paths, ratings, strict=True):
        if first_lines.setdefault(path, line) != line:
            raise ValueError(
                f"{table}, line {line}: {row['image']} is already rated on line "
                f"{first_lines[path]}; give each image one mean rating"
            )
        # "Street" and "street" on two sides of a split would leak; "Blur" is no second class.
        reference, distortion = (fold(row.get(role, "")) for role in ("reference", "distortion"))
        images.append(RatedImage(path, rating, reference or row["image"], distortion or None))
    low, high = min(ratings), max(ratings)
    falling = _plain(headings[columns["rating"]]) == "dmos"
    name = folder.root.resolve().name
    return Dataset(name, tuple(images), (high, low) if falling else (low, high))


def parse_rating(text: str, place: str) -> float:
    """A comma is a decimal comma: ratings do not run into thousands."""
    number = unicodedata.normalize("NFKC", text).replace(",", ".").replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(number):
        cause = f"the rating {text!r} is not a number" if text else "the rating is empty"
        raise ValueError(f"{place}: {cause}")
    return float(number)


def _find_header(table: Path) -> tuple[Sheet, int]:
    for sheet in read_sheets(table):
        for number, (_, cells) in enumerate(sheet.rows):
            plain = {_plain(cell) for cell in cells}
            if plain & {*_HEADINGS["image"]} and plain & {*_HEADINGS["rating"]}:
                return sheet, number
    raise ValueError(
        f"{table}: no row has both a heading for images (such as image, file or path) and one for "
        f"ratings ({', '.join(_HEADINGS['rating'])})"
    )


def _columns(headings: list[str], table: Path) -> dict[str, int]:
    columns = {}
    for role, known in _HEADINGS.items():
        found = [number for number, heading in enumerate(headings) if _plain(heading) in known]
        if len(found) > 1:
            first, second = (headings[number] for number in found[:2])
            raise ValueError(f"{table}: {first!r} or {second!r} could be the {role}; rename one")
        if found:
            columns[role] = found[0]
    return columns


def _record(
    cells: list[str], headings: list[str], columns: dict[str, int], place: str
) -> dict[str, str]:
    last_heading = max(number for number, heading in enumerate(headings) if heading)
    if any(cells[last_heading + 1 :]):
        raise ValueError(
            f"{place}: more cells than headings; a name or number with a comma needs quotes"
        )
    record = {role: cells[n] if n < len(cells) else "" for role, n in columns.items()}
    if any(map(has_invalid_bytes, record.values())):
        raise ValueError(f"{place}: {NOT_UTF8}")
    if not record["image"]:
        raise ValueError(f"{place}: the image's name is empty")
    return record


def _plain(heading: str) -> str:
    """Also drops a remark in brackets, as in "MOS (1 to 5)"."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", fold(heading))
