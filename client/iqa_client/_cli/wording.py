"""Results in words, for the table, the overlay and the report."""

from iqa_client._result import Result, describe_index

WORDS = ("bad", "poor", "fair", "good", "excellent")
"""For each fifth of the scale, as on the five-point scale that people rate on."""

_WORTH_NAMING = 0.2


def word_for(score: float | None) -> str:
    return "-" if score is None else WORDS[min(4, int(round(score, 1) // 20))]


def diagnosis(result: Result) -> str:
    """The likeliest label, and the next if it is likely too."""
    ranked = sorted(result.distortions.items(), key=lambda item: -item[1])
    named = ranked[:1] + [item for item in ranked[1:2] if item[1] >= _WORTH_NAMING]
    return ", ".join(f"{label} {chance:.0%}" for label, chance in named) or "-"


def place(result: Result) -> str:
    """The path, and the plane if it is a stack's."""
    return f"{result.path} [{describe_index(result.index)}]" if result.index else str(result.path)
