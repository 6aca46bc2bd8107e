"""The five grades of the score's scale."""

GRADES = ("bad", "poor", "fair", "good", "excellent")
"""One for each 20 points, as on the five-point opinion scale."""


def grade_of(score: float | None) -> str:
    """The grade of a score from 0 to 100, as it is shown to one decimal; "-" for None."""
    return "-" if score is None else GRADES[min(4, int(round(score, 1) // 20))]


def is_poor(score: float) -> bool:
    """Whether the grade of `score` is "poor" or "bad"."""
    return grade_of(score) in GRADES[:2]
