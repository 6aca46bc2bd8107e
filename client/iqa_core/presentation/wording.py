"""Results in words, for the table, the overlay and the report."""

from iqa_core.pipeline.result import Result
from iqa_core.reading import describe_index

_WORTH_NAMING = 0.2


def diagnosis(result: Result) -> str:
    """The likeliest label, and the next if it is likely too."""
    ranked = sorted(result.distortions.items(), key=lambda item: -item[1])
    named = ranked[:1] + [item for item in ranked[1:2] if item[1] >= _WORTH_NAMING]
    return ", ".join(f"{label} {chance:.0%}" for label, chance in named) or "-"


def place(result: Result) -> str:
    """The path, and the plane if it is a stack's."""
    return f"{result.path} [{describe_index(result.index)}]" if result.index else str(result.path)
