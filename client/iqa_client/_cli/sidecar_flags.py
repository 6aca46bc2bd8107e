"""`--xmp` and the flags that go with it. Nothing heavy is imported here."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer


def _switch(flag: str, text: str) -> Any:
    return typer.Option(flag, help=text, rich_help_panel="Sidecars")


@dataclass(frozen=True)
class Sidecars:
    """Whether and how results go to a photo catalogue."""

    xmp: Annotated[
        bool, _switch("--xmp", "Write stars and keywords to an XMP sidecar beside each image.")
    ] = False
    full_names: Annotated[
        bool, _switch("--full-names", "Name a RAW's new sidecar a.nef.xmp, not Lightroom's a.xmp.")
    ] = False
    replace_ratings: Annotated[
        bool, _switch("--replace-ratings", "Also replace the stars that a person gave.")
    ] = False
    dry_run: Annotated[
        bool, _switch("--dry-run", "Say what would change in the sidecars, and write none.")
    ] = False

    def __post_init__(self) -> None:
        given = [name for name, is_on in vars(self).items() if is_on]
        if given and not self.xmp:
            raise ValueError(f"--{given[0].replace('_', '-')} goes with --xmp")
