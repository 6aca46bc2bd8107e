"""Users' text: how it is decoded, and how it stays text in a terminal and in a spreadsheet."""

import codecs
import io
import json
import os
import sys
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

NOT_UTF8 = 'the text is not UTF-8; save the file again as UTF-8 (in Excel, as "CSV UTF-8")'


def printable(text: str) -> str:
    """Escape what a terminal would act on or hide: controls, direction marks, undecodable bytes."""
    if text.isprintable():
        return text

    def is_harmful(character: str) -> bool:
        joins_letters = character in "\u200c\u200d"
        return (
            unicodedata.category(character) in ("Cc", "Cf", "Cs", "Zl", "Zp") and not joins_letters
        )

    return "".join(ascii(c)[1:-1] if is_harmful(c) else c for c in text)


def print_note(message: str) -> None:
    print(f"note: {printable(message)}", file=sys.stderr)


def spreadsheet_text(text: str) -> str:
    """Quote what a spreadsheet would run as a formula; and a quote, so that this can be undone."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r", "\n", "'")) else text


def open_text(path: str | os.PathLike[str]) -> TextIO:
    """Open a user's file of UTF-8, -16 or -32. Line ends and invalid bytes stay as they are."""
    file = open(path, "rb")  # noqa: SIM115
    return io.TextIOWrapper(file, json.detect_encoding(file.peek()), "surrogateescape", newline="")


def stream_text(file: io.BufferedReader) -> Iterator[str]:
    """Yield a pipe's or a file's text as it arrives, decoded as by `open_text`. It may hold NUL."""
    # Only a byte order mark counts, as a NUL near the start would pass for UTF-16.
    encoding = json.detect_encoding(file.peek()[:3].ljust(3))
    return codecs.iterdecode(iter(file.read1, b""), encoding, "surrogateescape")


def read_text(path: str | os.PathLike[str]) -> str:
    """Return a user's text file, or raise a `ValueError` that says how to save it."""
    data = Path(path).read_bytes()
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {line}: {NOT_UTF8}") from None


def has_invalid_bytes(text: str) -> bool:
    """Whether `text` holds bytes that were not valid in its encoding."""
    return any("\udc80" <= character <= "\udcff" for character in text)
