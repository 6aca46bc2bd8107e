"""Reading images: the one way in for the library, the command, the server and the plugin."""

from iqa_core.reading.arrays import is_batch
from iqa_core.reading.capture import Capture, read_capture
from iqa_core.reading.folders import is_image_folder, looks_like_image
from iqa_core.reading.formats.registry import RAW_SUFFIXES
from iqa_core.reading.intensity import intensity_range
from iqa_core.reading.missing import MISSING_DATA, MissingDataError, fill_missing
from iqa_core.reading.opening import Source, open_planes
from iqa_core.reading.pictures import Picture
from iqa_core.reading.planes import Plane, RawPlane, choose_plane, describe_index
from iqa_core.reading.series import ReadOptions

__all__ = [
    "MISSING_DATA",
    "RAW_SUFFIXES",
    "Capture",
    "MissingDataError",
    "Picture",
    "Plane",
    "RawPlane",
    "ReadOptions",
    "Source",
    "choose_plane",
    "describe_index",
    "fill_missing",
    "intensity_range",
    "is_batch",
    "is_image_folder",
    "looks_like_image",
    "open_planes",
    "read_capture",
]
