"""The scale of scores in five words."""

WORDS = ("bad", "poor", "fair", "good", "excellent")
"""For each fifth of the scale, as on the five-point scale that people rate on."""


def word_for(score: float | None) -> str:
    return "-" if score is None else WORDS[min(4, int(round(score, 1) // 20))]
