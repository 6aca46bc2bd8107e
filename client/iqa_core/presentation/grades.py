"""The scale of scores in five words."""

WORDS = ("bad", "poor", "fair", "good", "excellent")
"""For each fifth of the scale, as on the five-point scale that people rate on."""


def word_for(score: float | None) -> str:
    """The grade of a score from 0 to 100, as it is shown to one decimal; "-" for None."""
    return "-" if score is None else WORDS[min(4, int(round(score, 1) // 20))]


def is_poor(score: float) -> bool:
    """Whether the word for `score` is "poor" or "bad"."""
    return word_for(score) in WORDS[:2]
