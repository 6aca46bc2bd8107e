"""What OME-XML says of an image, in an OME-TIFF or beside bioformats2raw's Zarr arrays."""

from contextlib import suppress
from xml.etree.ElementTree import Element

from iqa_core.reading.formats.scientific.units import micrometres
from iqa_core.reading.frames import Frames


def describe_image(frames: Frames, image: Element) -> int | None:
    """Add an Image element's channels and pixel sizes to `frames`, and return its bit depth."""
    with suppress(ValueError):  # damaged metadata is no reason to refuse the pixels
        (pixels,) = image.findall("{*}Pixels")
        channels = pixels.findall("{*}Channel")
        if any(names := tuple(channel.get("Name", "") for channel in channels)):
            frames.channel_names = names
        for axis in "XYZ":
            unit = micrometres(pixels.get(f"PhysicalSize{axis}Unit", "µm"))
            if unit and (size := pixels.get(f"PhysicalSize{axis}")):
                frames.spacing_um[axis] = float(size) * unit
        frames.channel_colours = frames.channel_colours or tuple(map(_colour, channels))
        return int(pixels.get("SignificantBits", 0))
    return None


def _colour(channel: Element) -> str:
    rgba = channel.get("Color")  # a signed 32-bit integer
    return f"#{int(rgba) >> 8 & 0xFFFFFF:06x}" if rgba else ""
