"""Colours for scores and labels, from schemes made for colour-blind readers."""

from collections.abc import Sequence

import numpy as np

from iqa_core.base.arrays import Pixels
from iqa_core.pipeline.findings import NO_FAULT

NO_DISTORTION = NO_FAULT

# Nine points along viridis (van der Walt and Smith, CC0), which colour-blind readers can follow.
_VIRIDIS = (
    "440154",
    "472d7b",
    "3b528b",
    "2c728e",
    "21918c",
    "28ae80",
    "5ec962",
    "addc30",
    "fde725",
)
# Paul Tol's "muted" scheme, made for the same readers, after a grey for "none"; then four from his
# "vibrant" and "high-contrast" ones.
_LABEL_COLOURS = (
    "bbbbbb",
    "332288",
    "88ccee",
    "cc6677",
    "ddcc77",
    "999933",
    "aa4499",
    "117733",
    "44aa99",
    "882255",
    "0077bb",
    "ee7733",
    "997700",
    "cc3311",
)
# Score, colour and opacity. Lightness falls with the score, so hue is never the only cue.
_FAULT_RAMP: tuple[tuple[int, str, float], ...] = (
    (0, "4b0c6b", 0.55),
    (25, "b5179e", 0.42),
    (45, "f98e09", 0.36),
    (55, "fcd225", 0.26),
    (60, "fcd225", 0.0),
)
_UNLISTED_LABEL = "#cc6677"


def fault_colours() -> Pixels:
    """RGBA for each whole score from 0 to 100, as [101, 4]: clear from "good" upwards."""
    scores, colours, opacities = zip(*_FAULT_RAMP, strict=True)
    anchors = np.column_stack([_rgb(colours), np.multiply(opacities, 255)])
    return np.stack([np.interp(range(101), scores, a) for a in anchors.T], 1).astype(np.uint8)


def label_colour(label: str, labels: Sequence[str]) -> str:
    """`#rrggbb` for a finding's box, given all of the model's labels in their order."""
    return distortion_colours(labels).get(label, _UNLISTED_LABEL)


def score_colours() -> Pixels:
    """RGB for each whole score from 0 to 100."""
    anchors = _rgb(_VIRIDIS)
    places = np.linspace(0, 100, len(anchors))
    return np.stack([np.interp(range(101), places, a) for a in anchors.T], 1).astype(np.uint8)


def label_colours(labels: Sequence[str]) -> Pixels:
    """RGB for each of `labels`, as [labels, 3]. A leading "none" is grey."""
    places = np.arange(len(labels)) + (labels[0] != NO_DISTORTION)
    return _rgb(_LABEL_COLOURS)[places % len(_LABEL_COLOURS)]


def distortion_colours(labels: Sequence[str]) -> dict[str, str]:
    """`#rrggbb` by label. The label for a clean image gets none, so that only faults stand out."""
    faults = [label for label in labels if label != NO_DISTORTION]
    scheme = _LABEL_COLOURS[1:]
    return {label: f"#{scheme[place % len(scheme)]}" for place, label in enumerate(faults)}


def _rgb(colours: tuple[str, ...]) -> Pixels:
    return np.array([list(bytes.fromhex(colour)) for colour in colours], np.uint8)
