"""`--xmp` and the flags that go with it. Nothing heavy is imported here."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer


def _switch(flag: str, text: str) -> Any:
    return typer.Option(flag, help=text, rich_help_panel="Sidecars")


FullNames = Annotated[
    bool, _switch("--full-names", "Name a RAW's new sidecar a.nef.xmp, not Lightroom's a.xmp.")
]
ReplaceRatings = Annotated[
    bool, _switch("--replace-ratings", "Also replace the ratings that a person gave.")
]
DryRun = Annotated[
    bool, _switch("--dry-run", "Say what would change in the sidecars, and write none.")
]


@dataclass(frozen=True)
class Sidecars:
    """Whether and how results go to a photo catalogue."""

    xmp: Annotated[
        bool, _switch("--xmp", "Write stars and keywords to an XMP sidecar beside each image.")
    ] = False
    color_labels: Annotated[
        bool, _switch("--color-labels", "Label each group's best green, and its runners-up yellow.")
    ] = False
    full_names: FullNames = False
    replace_ratings: ReplaceRatings = False
    dry_run: DryRun = False

    def __post_init__(self) -> None:
        enabled = [name for name, is_on in vars(self).items() if is_on]
        if enabled and not self.xmp:
            raise ValueError(f"--{enabled[0].replace('_', '-')} goes with --xmp")
