"""Users' text stays text, in a terminal and in a spreadsheet."""

import unicodedata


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


def spreadsheet_text(text: str) -> str:
    """Quote what a spreadsheet would run as a formula; and a quote, so that this can be undone."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r", "\n", "'")) else text
