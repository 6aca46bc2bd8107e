"""The record of one focus series. Stored pickles name this module, so the class stays here."""

from dataclasses import dataclass, field
from typing import Any

from iqa_core.measures.detail import Floats


@dataclass(frozen=True, kw_only=True)
class Focus:
    """Where one Z series is in focus. docs/focus.md has the details."""

    path: str | None
    """As given; None for an image that was passed in memory."""
    index: dict[str, int] = field(default_factory=dict)
    """The series' place on the other axes, such as `{"C": 1, "T": 4}`."""
    names: dict[str, str] = field(default_factory=dict)
    """From the file's name and metadata, such as `{"well": "B03", "channel": "DAPI"}`."""
    best: int | None = None
    """The sharpest plane, counted from 0. None after an error."""
    best_file: str | None = None
    """The file that holds it, in a series of numbered files."""
    best_um: float | None = None
    """Micrometres from the first plane to the best, if the file states its Z step."""
    curve: list[float] = field(default_factory=list)
    """A value for each plane: 0 or more, and highest at `best`."""
    warnings: list[str] = field(default_factory=list)
    """With `no_clear_peak` or `peak_at_edge`, `best` is only the least bad plane."""
    error: str | None = None

    best_map: Floats | None = field(default=None, repr=False, compare=False)
    """[rows, columns]: each region's best plane, or NaN where there is no clear peak."""
    cell_size: int | None = field(default=None, repr=False)
    """A region's side in pixels. Regions start at the top left; the last ones may overhang."""

    def to_dict(self) -> dict[str, Any]:
        """The JSON record that `iqa-client focus` writes.

        Returns:
            Plain values, without the map. `names`, `best_file` and `best_um` are there only where
            they apply.
        """
        keys = ("path", "index", "best", "curve", "warnings", "error")
        optional = {
            "names": self.names or None,
            "best_file": self.best_file,
            "best_um": self.best_um,
        }
        present = {key: value for key, value in optional.items() if value is not None}
        return {key: getattr(self, key) for key in keys} | present
