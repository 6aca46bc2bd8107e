"""A bundle's manifest: all that passes from training to serving, besides the graphs."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct, field

from iqa_core.base.errors import ModelError
from iqa_core.bundles.thresholds import BlankThresholds, BorderThresholds, FindingThresholds

FORMAT = 3
"""The newest. Format 2 added `framing`, three views, `SCORE_LINE` and the diagnosis by findings;
format 3 adds thresholds, two views, `thumbnail_resampling` and published weights. Parsing fills in
what older ones lack."""
FusionRule = Literal["weighted", "likeliest", "worst"]
Resampling = Literal["bilinear", "box_bilinear"]
"""The second averages whole blocks of pixels first, which takes under half the time."""

# The views of an image that stages may take as input.
PIXELS, THUMBNAIL = "PIXELS", "THUMBNAIL"
SCALE = "SCALE"
"""[1, 1]: from 0 for a picture that is viewed pixel for pixel, to 1 for a large one."""
TONES = "TONES"
"""[1, 16]: the cumulative histogram of the picture's greys."""
LARGE_THUMBNAIL = "LARGE_THUMBNAIL"
"""A second thumbnail, of the size that its stage states."""
THUMBNAILS = frozenset({THUMBNAIL, LARGE_THUMBNAIL})
COLORS = "COLORS"
"""[1, 44]: the distribution of the picture's colours, as `preprocess.colors` gives it."""
CELL_VALID = "CELL_VALID"
"""[cells, 1]: the share of each cell that holds data; 0 for a cell that is not to count."""
CELL_MIDDLE = "CELL_MIDDLE"
"""[cells, 1]: how near each cell is to the picture's middle, from 1 there to nearly 0."""
FRAME = "FRAME"
"""The left, top, width and height of the part that the views show, and 1 if it is nearly blank."""
CONTEXT_FEATURES = "CONTEXT_FEATURES"
"""What the picture shows, if a stage makes it. Fusion passes it on as the embedding."""
BACKBONE_FEATURES = "BACKBONE_FEATURES"
"""The features of a published backbone, if a stage runs one."""
# What stages hand to fusion. Only the scores are required.
CELL_SCORES, CELL_PROBABILITIES, CELL_WEIGHTS = "CELL_SCORES", "CELL_PROBABILITIES", "CELL_WEIGHTS"
SPREAD = "SPREAD"
"""[1, 1]: the predicted size of the score's error, which the interval is a multiple of."""
SCORE_LINE = "SCORE_LINE"
"""[1, 2]: a gain and an offset from the cells' mean to the picture's score, before calibration.
Without it the score is that mean."""
FUSION_INPUTS = (CELL_SCORES, CELL_PROBABILITIES, CELL_WEIGHTS, SPREAD, SCORE_LINE)

# Names end up in paths and in Triton configs.
_Name = Annotated[str, Meta(pattern=r"\A[A-Za-z0-9][A-Za-z0-9_-]{0,63}\Z")]
_Positive = Annotated[int, Meta(ge=1)]
_Count = Annotated[int, Meta(ge=0)]


class TensorSpec(Struct, frozen=True):
    dtype: Literal["uint8", "int32", "float32"]
    shape: tuple[int, ...]
    """-1 where the size depends on the image."""


PREPROCESS_TO_FUSION = {
    FRAME: TensorSpec("int32", (5,)),
    CELL_VALID: TensorSpec("float32", (-1, 1)),
}
"""What preprocessing tells fusion, for every model."""


class PublishedWeights(Struct, frozen=True):
    """A file on Hugging Face."""

    repository: str
    revision: str
    file: Annotated[str, Meta(pattern=r"\A\w[\w.-]*\Z")]
    sha256: str
    size: _Positive
    """In bytes."""

    def __str__(self) -> str:
        return f"{self.file} of {self.repository} at revision {self.revision[:10]}"


class Stage(Struct, frozen=True, omit_defaults=True):
    """One ONNX graph, in the file `<name>.onnx`. Stages are wired by their tensors' names."""

    name: _Name
    sha256: str
    inputs: dict[_Name, TensorSpec]
    outputs: dict[_Name, TensorSpec]
    weights: PublishedWeights | None = None
    """Where the graph's weights are, if the file holds only its outline."""


class Grid(Struct, frozen=True):
    """How an image is cut into cells, which are the pixels of its maps."""

    layout: Literal["dense", "patches"]
    """`PIXELS` is [1, height, width, 3], or one square for each cell: [cells, side, side, 3]."""
    cell: _Positive
    border: _Count = 0
    """Pixels added on each side of the image (dense) or of each cell (patches)."""
    margin_cells: _Count = 0
    """Dense only: how many cells away a pixel can still affect a cell."""
    tile_cells: _Positive = 1024
    """How many cells go through a graph at once."""


class Fusion(Struct, frozen=True):
    rule: FusionRule = "weighted"
    expert_of_label: tuple[_Count, ...] | None = None
    """For experts over groups of labels. By default there is one expert a label, or one in all."""
    diagnosis: Literal["mean", "vote", "findings"] = "mean"
    """Whether cells add their probabilities, or each votes for its likeliest label. "findings" is
    the mean too, but over the worst large finding if the picture as a whole has no fault."""
    probabilities_of: Literal["cell", "image"] = "cell"
    """Whose probabilities weigh a cell's experts."""


class Calibration(Struct, frozen=True):
    """score = gain x the experts' output + offset; interval = score +- spread_gain x `SPREAD`."""

    gain: float = 100.0
    offset: float = 0.0
    spread_gain: float = 0.0
    max_half_width: Annotated[float, Meta(gt=0)] = field(default=100.0, name="most_reach")
    """The furthest that an interval goes to each side of the score."""


class Manifest(Struct, frozen=True, kw_only=True):
    format: int = 1
    """The oldest that has all that the bundle uses, so that older releases can read it."""
    name: _Name
    version: _Positive
    description: str = ""
    grid: Grid
    framing: Literal["whole", "subject"] = "whole"
    """With "subject", plain borders are left out, and a nearly blank picture scores low."""
    borders: BorderThresholds = BorderThresholds()
    blank: BlankThresholds = BlankThresholds()
    thumbnail_side: _Positive | None = None
    thumbnail_resampling: Resampling = "bilinear"
    labels: tuple[Annotated[str, Meta(min_length=1)], ...] = ()
    stages: tuple[Stage, ...]
    fusion: Fusion = Fusion()
    findings: FindingThresholds = FindingThresholds()
    calibration: Calibration = Calibration()

    def __post_init__(self) -> None:
        ready = set(self.views)
        for stage in self.stages:
            if missing := sorted(set(stage.inputs) - ready):
                raise ValueError(f"nothing before stage {stage.name} makes its input {missing[0]}")
            if repeated := sorted(set(stage.outputs) & ready):
                raise ValueError(f"{repeated[0]} is made twice")
            ready |= set(stage.outputs)
        tensors = self.fusion_inputs
        if CELL_SCORES not in tensors:
            raise ValueError(f"no stage makes {CELL_SCORES}")
        classes = tensors[CELL_PROBABILITIES].shape[-1] if CELL_PROBABILITIES in tensors else 0
        if not classes == len(self.labels) == len(set(self.labels)):
            raise ValueError(f"{classes} probabilities need as many distinct labels")
        experts, owners = tensors[CELL_SCORES].shape[-1], self.fusion.expert_of_label
        if owners is None and experts not in (1, classes):
            raise ValueError(f"{experts} experts for {classes} labels need expert_of_label")
        if owners is not None and (len(owners) != classes or max(owners, default=0) >= experts):
            raise ValueError("expert_of_label must name one of the experts for each label")

    @property
    def identity(self) -> str:
        return f"{self.name}@{self.version}"

    @property
    def has_download(self) -> bool:
        return any(stage.weights for stage in self.stages)

    @property
    def views(self) -> dict[str, TensorSpec]:
        """The views that this model's stages take."""
        offered = {PIXELS, LARGE_THUMBNAIL, SCALE, TONES, COLORS, CELL_VALID, CELL_MIDDLE}
        offered |= {THUMBNAIL} if self.thumbnail_side else set()
        return {
            n: spec for stage in self.stages for n, spec in stage.inputs.items() if n in offered
        }

    @property
    def fusion_inputs(self) -> dict[str, TensorSpec]:
        made = {name: spec for stage in self.stages for name, spec in stage.outputs.items()}
        return {name: made[name] for name in FUSION_INPUTS if name in made}

    def to_json(self) -> str:
        return msgspec.json.format(msgspec.json.encode(self)).decode() + "\n"


class _Header(Struct):
    format: int


def parse_manifest(text: str | bytes, origin: str) -> Manifest:
    """Read a manifest's JSON. Raises `ModelError`, naming `origin`, if it is not a valid one."""
    try:
        text = (text if isinstance(text, str) else text.decode()).removeprefix("\ufeff")
        stated = msgspec.json.decode(text, type=_Header).format
        if not 1 <= stated <= FORMAT:
            raise ModelError(
                f"{origin}: bundle format {stated} is not known to this release, which reads "
                f"up to format {FORMAT}; upgrade iqa-toolkit"
            )
        return msgspec.json.decode(text, type=Manifest)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise ModelError(f"{origin}: not a valid manifest: {error}") from error
