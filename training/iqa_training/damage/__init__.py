"""Synthetic damage. A method takes pixels, a severity from 0 to 1 and a random generator."""

from iqa_training.damage.methods import (
    BLUR_LABELS,
    KINDS,
    LABELS,
    METHODS,
    TONE_LABELS,
    Damage,
    Method,
    choose,
    label_of,
)

__all__ = [
    "BLUR_LABELS",
    "KINDS",
    "LABELS",
    "METHODS",
    "TONE_LABELS",
    "Damage",
    "Method",
    "choose",
    "label_of",
]
