"""Reading images: the one way in for the library, the command, the server and the plugin."""

from iqa_core.reading.intensity import intensity_range
from iqa_core.reading.opening import Source, open_planes
from iqa_core.reading.planes import Picture, Plane, ReadOptions, choose_plane, describe_index

__all__ = [
    "Picture",
    "Plane",
    "ReadOptions",
    "Source",
    "choose_plane",
    "describe_index",
    "intensity_range",
    "open_planes",
]
