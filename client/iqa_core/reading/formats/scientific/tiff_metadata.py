"""What microscopes record in a TIFF: channel names, the camera's bit depth and pixel sizes."""

import functools
from contextlib import suppress
from xml.etree import ElementTree

import tifffile
from tifffile import TiffPageSeries

from iqa_core.reading.frames import Frames, scale_of

_MICROMETRES = {"nm": 1e-3, "µm": 1, "um": 1, "micron": 1, "\\u00B5m": 1, "mm": 1e3, "m": 1e6}


def describe_acquisition(
    frames: Frames, tiff: tifffile.TiffFile, series: TiffPageSeries, is_one_of_many: bool
) -> None:
    """Add to `frames` what the file's dialect says of `series`."""
    bits = None
    with suppress(Exception):  # damaged metadata is no reason to refuse the pixels
        if series.kind == "ome":
            bits = _from_ome(frames, tiff, series)
        elif tiff.is_lsm:
            bits = _from_lsm(frames, tiff)
        elif tiff.is_imagej:
            _from_imagej(frames, tiff, series)
    with suppress(Exception):
        if tiff.is_micromanager:
            summary = (tiff.micromanager_metadata or {})["Summary"]
            frames.channel_names = tuple(summary.get("ChNames", frames.channel_names))
            bits = int(summary["BitDepth"])
    if frames.full_scale == 65535:
        largest = series.keyframe.tags.valueof("MaxSampleValue")
        # Some programs put the picture's own largest value there.
        stated = largest if largest in (1023, 4095, 16383) else 65535
        frames.full_scale = scale_of(bits) or stated
    if is_one_of_many and series.kind != "generic":
        frames.names["series"] = series.name


@functools.lru_cache(maxsize=1)
def _ome_images(xml: str) -> list[ElementTree.Element]:
    return ElementTree.fromstring(xml).findall("{*}Image")


def _from_ome(frames: Frames, tiff: tifffile.TiffFile, series: TiffPageSeries) -> int:
    images = _ome_images(tiff.ome_metadata or "")
    named = [image for image in images if image.get("Name") == series.name]
    image = named[0] if len(named) == 1 else images[tiff.series.index(series)]
    (pixels,) = image.findall("{*}Pixels")
    frames.channel_names = tuple(c.get("Name", "") for c in pixels.findall("{*}Channel"))
    for axis in "XYZ":
        unit = _MICROMETRES.get(pixels.get(f"PhysicalSize{axis}Unit", "µm"))
        if unit and (size := pixels.get(f"PhysicalSize{axis}")):
            frames.spacing_um[axis] = float(size) * unit
    return int(pixels.get("SignificantBits", 0))


def _from_lsm(frames: Frames, tiff: tifffile.TiffFile) -> int | None:
    stated = tiff.lsm_metadata or {}
    frames.channel_names = tuple(stated.get("ChannelColors", {}).get("ColorNames", ()))
    sizes = {axis: stated.get(f"VoxelSize{axis}") for axis in "XYZ"}
    frames.spacing_um = {axis: float(metres) * 1e6 for axis, metres in sizes.items() if metres}
    return 12 if stated.get("DataType") == 2 else None


def _from_imagej(frames: Frames, tiff: tifffile.TiffFile, series: TiffPageSeries) -> None:
    stated = tiff.imagej_metadata or {}
    if unit := _MICROMETRES.get(stated.get("unit", "")):
        across, down = series.keyframe.resolution
        frames.spacing_um = {"X": unit / across, "Y": unit / down}
        if "spacing" in stated:
            frames.spacing_um["Z"] = abs(stated["spacing"]) * unit
