"""The thresholds by which a model frames a picture and reports its faults.

Each default is the value for bundles of formats 1 and 2, whose manifests lack these tables.
Changing a default would change their scores, so a new model states its own values instead.
"""

from typing import Annotated

from msgspec import Meta, Struct

_Share = Annotated[float, Meta(ge=0, le=1)]
_Level = Annotated[float, Meta(ge=0, le=255)]
_Factor = Annotated[float, Meta(gt=0, le=1e6)]
_Count = Annotated[int, Meta(ge=1, le=4096)]


class BorderThresholds(Struct, frozen=True, forbid_unknown_fields=True):
    """What counts as a plain canvas, border or letterbox. Levels are of 255."""

    tolerance: _Level = 4
    """How much a canvas may vary, as it does in a JPEG."""
    ringing_pixels: _Count = 16
    """How far before an edge a JPEG's canvas stops being plain."""
    cutout_contrast: _Level = 24
    min_side: _Count = 64
    max_nested: _Count = 2
    missing_data_greys: tuple[_Level, _Level] | None = None
    """Decoders fill what a broken file lacks with mid-grey, so a margin in this range of greys,
    on one side alone, is part of the picture."""


class BlankThresholds(Struct, frozen=True, forbid_unknown_fields=True):
    """What counts as content, and what a frame without any gets. Levels are of 255."""

    max_score: _Factor = 19.0
    label: str = "low_contrast"
    min_peak: tuple[_Level, _Level] = (4.5, 7.0)
    """In luma and in chroma. An edge shows as a peak of about a third of its height."""
    min_texture: tuple[_Level, _Level] = (1.6, 2.5)
    """Likewise, as a standard deviation."""
    min_finest_peak: _Level = 16.0
    """At the finest scale, where a JPEG keeps stray grains of a smooth noise."""
    max_noise_sigmas: _Factor = 7.5
    noise_decay: _Share = 0.7
    """Halving the size halves white noise, and leaves a scene's contrast alone."""
    blotch_octaves: _Count = 3
    """A camera's noise comes in blotches, which survive this many halvings."""
    blotch_min_side: _Count = 33
    max_blotch_texture: _Level = 4.5
    texture_max_side: _Count = 160
    """Texture too fine to show at this size cannot be told from grain."""
    min_side: _Count = 12
    min_blockiness: _Factor = 1.25
    min_block_edges: _Count = 8
    max_block_step: _Level = 32
    band_peak: _Factor = 0.8
    """The peak that a JPEG's bands explain, for each level between them."""
    band_texture: _Factor = 0.2
    shape_min_contrast: _Level = 16
    shape_min_fill: _Share = 0.2
    """The share of its box that a solid shape on a canvas covers."""


class FindingThresholds(Struct, frozen=True, forbid_unknown_fields=True):
    """How the maps become a diagnosis and findings. Scores and points are on the model's scale."""

    label_groups: tuple[tuple[str, ...], ...] = (("blur", "motion_blur"),)
    """Labels that look alike, so that doubt between them is neither two faults nor none."""
    graded_labels: tuple[str, ...] = ("blur", "motion_blur", "noise")
    """Faults by degree, which the score knows better than the classifier."""
    prior_scores: tuple[float, ...] = (52, 62)
    prior_odds: tuple[_Factor, ...] = (1.6, 0.5)
    """The factor on those faults' odds, in the diagnosis, at each of `prior_scores`."""
    second_probability: _Share = 0.25
    """From which a second fault of the whole picture is named."""
    whole_area: _Share = 0.7
    """The share of faulty cells from which a fault is the whole picture's."""
    max_grid_side: _Count = 40
    """A finer map is pooled, so that a finding means the same at every size."""
    points_per_logit: _Factor = 5
    """A cell this far under the map's median has e times the odds of a fault."""
    max_logit: Annotated[float, Meta(ge=0, le=20)] = 4
    threshold: _Share = 0.5
    """A region is a connected set of cells with at least this evidence of a fault."""
    min_area: _Share = 0.04
    min_cells: _Count = 4
    min_contrast: _Share = 0.5
    """Between the mean evidence inside a region and outside."""
    min_probability: _Share = 0.4
    """The classifier's own, inside a region, since a soft background is low on the map too."""
    min_drop: float = 10
    """In points, from the upper quartile of the other cells to a region's mean."""
    white_ground_score: float = 75
    """In a picture that scores more, a white part is its background, and is not overexposed."""
    diagnosis_area: _Share = 0.125
    """A smaller fault is a finding, but not the picture's diagnosis."""
    subject_area: _Share = 0.85
    """A subject that covers this share of its canvas is the whole picture."""

    def __post_init__(self) -> None:
        if not 0 < len(self.prior_scores) == len(self.prior_odds):
            raise ValueError("prior_scores and prior_odds need as many values, and at least one")

    def group_of(self, label: str) -> tuple[str, ...]:
        return next((group for group in self.label_groups if label in group), (label,))
