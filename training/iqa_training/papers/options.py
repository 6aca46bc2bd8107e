"""How a network is trained and tested: the keys of `--set` that every paper has."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Count = Annotated[int, Meta(ge=1)]
PatchSide = Annotated[int, Meta(ge=8, le=512)]
Share = Annotated[float, Meta(ge=0, lt=1)]
TestShare = Annotated[float, Meta(gt=0, lt=1)]
Rate = Annotated[float, Meta(gt=0, le=10)]
Alignment = Annotated[int, Meta(ge=1, le=32)]
Optimiser = Literal["adam", "sgd", "damped-sgd"]
Schedule = Literal["cosine", "exponential", "constant"]
Loss = Literal["l1", "l2"]


class Options(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Each paper's module adds its network's options, and restates the defaults that differ."""

    optimiser: Optimiser = "adam"
    """`sgd` has a momentum of 0.9. That of `damped-sgd` falls to 0.5, as in Kang's equation 4."""
    rate: Rate = 1e-3
    """The highest learning rate."""
    schedule: Schedule = "cosine"
    """`cosine` starts with a short rise. `exponential` takes the next two options."""
    decay: Annotated[float, Meta(gt=0, le=1)] = 0.9
    """What the rate is multiplied by."""
    decay_epochs: Count = 1
    """How many epochs pass between two decays. A run without `epochs` is divided into 40."""
    weight_decay: Share = 0
    """The weight of the L2 penalty."""
    batch: Count = 64
    """Patches in a step."""
    epochs: Annotated[int, Meta(ge=0)] = 0
    """The run's length, in passes over the patches that tile the training images. With `--steps`,
    how many parts those are divided into. 0 leaves the length to the number of steps."""
    loss: Loss = "l1"
    """The mean absolute or the mean squared error of scores."""
    sampling: Literal["random", "tiles"] = "random"
    """Patches from anywhere, or those that tile each image, shuffled for each epoch."""
    alignment: Alignment = 8
    """Random patches start at multiples of this. 8 is JPEG's grid."""
    mirror: bool = True
    """Whether half of the patches are mirrored."""
    precision: Literal["mixed", "float32"] = "mixed"
    """`mixed` trains in bfloat16 where the hardware has it."""
    split_by: Literal["reference", "image"] = "reference"
    """By `image`, test images show scenes that training has seen, which flatters a network."""
    validation: Share = 0.2
    """The share that chooses which weights are kept. With 0, the last ones are."""
    test: TestShare = 0.2
    """The share for testing."""
    kept_by: Literal["correlation", "error"] = "correlation"
    """What the kept weights are best at on validation images: linear correlation, or L1 error."""


class Published(Struct, frozen=True):
    """What `--as-published` selects. Where a paper is silent, the defaults stay."""

    options: dict[str, object]
    splits: int
    steps: int | None = None


AS_IN_EVERY_PAPER: dict[str, object] = {
    "sampling": "tiles",
    "mirror": False,
    "precision": "float32",
}
