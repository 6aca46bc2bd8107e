"""Rows of text from a CSV file or an Excel workbook, however it was saved."""

import csv
import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from iqa_core.base.errors import one_line
from iqa_core.base.text import NOT_UTF8, open_text

_SEPARATORS = ",;\t| "
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_INVISIBLE = "\ufeff\u200b\x1a"


@dataclass(frozen=True)
class Sheet:
    """One of a workbook's sheets, or one way to split a text file into cells."""

    rows: list[tuple[int, list[str]]]
    """Line number and trimmed cells. Empty rows are left out."""
    title: str = ""


def read_sheets(path: Path) -> Iterator[Sheet]:
    """A workbook's sheets, or a text file as split by each separator in turn."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"{path}: {one_line(error)}") from error
    if data.startswith(_OLD_EXCEL):
        raise ValueError(f"{path}: an old or encrypted Excel file; save it as .xlsx or CSV")
    if data.startswith(_ZIP):
        yield from _workbook(data, path)
        return
    try:
        with open_text(path) as file:
            text = file.read()
    except UnicodeError as error:
        raise ValueError(f"{path}: {NOT_UTF8}") from error
    for separator in _SEPARATORS:
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True
        )
        try:
            rows = [(reader.line_num, [_trim(cell) for cell in row]) for row in reader]
        except csv.Error as error:
            raise ValueError(f"{path}, line {reader.line_num}: {error}") from error
        yield Sheet([row for row in rows if any(row[1])])


def _workbook(data: bytes, path: Path) -> list[Sheet]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that it does not keep
            book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    except Exception as error:  # from zipfile, the XML parser or openpyxl
        raise ValueError(f"{path}: not an Excel workbook ({one_line(error)})") from error
    sheets = []
    for sheet in book.worksheets:
        rows = [["" if v is None else _trim(str(v)) for v in row] for row in sheet.values]
        sheets.append(Sheet([row for row in enumerate(rows, 1) if any(row[1])], sheet.title))
    return sheets


def _trim(cell: str) -> str:
    return cell.strip().strip(_INVISIBLE).strip()
