"""What ImageJ, LSM and Micro-Manager record in a TIFF: channels, bit depth and pixel sizes."""

from contextlib import suppress

from tifffile import TiffFile, TiffPage

from iqa_core.reading.formats.scientific.units import micrometres
from iqa_core.reading.frames import Frames, hex_colour, scale_of


def describe_acquisition(frames: Frames, tiff: TiffFile, page: TiffPage, bits: int | None) -> None:
    """Add the file's metadata to `frames`. `bits` is the camera's depth, if already known."""
    with suppress(Exception):  # damaged metadata is no reason to refuse the pixels
        if tiff.is_lsm:
            bits = _from_lsm(frames, tiff)
        elif tiff.is_imagej:
            _from_imagej(frames, tiff, page)
    with suppress(Exception):
        if tiff.is_micromanager:
            summary = (tiff.micromanager_metadata or {})["Summary"]
            frames.channel_names = tuple(summary.get("ChNames", frames.channel_names))
            bits = int(summary["BitDepth"])
    if frames.full_scale == 65535:
        largest = page.tags.valueof("MaxSampleValue")
        # Some programs put the picture's own largest value there.
        stated = largest if largest in (1023, 4095, 16383) else 65535
        frames.full_scale = scale_of(bits) or stated


def _from_lsm(frames: Frames, tiff: TiffFile) -> int | None:
    metadata = tiff.lsm_metadata or {}
    channels = metadata.get("ChannelColors", {})
    frames.channel_names = tuple(channels.get("ColorNames", ()))
    frames.channel_colours = tuple(map(hex_colour, channels.get("Colors", ())))
    sizes = {axis: metadata.get(f"VoxelSize{axis}") for axis in "XYZ"}
    frames.spacing_um = {axis: float(metres) * 1e6 for axis, metres in sizes.items() if metres}
    return 12 if metadata.get("DataType") == 2 else None


def _from_imagej(frames: Frames, tiff: TiffFile, page: TiffPage) -> None:
    metadata = tiff.imagej_metadata or {}
    across, down = page.resolution
    steps = {"X": across and 1 / across, "Y": down and 1 / down, "Z": metadata.get("spacing")}
    for axis, step in steps.items():
        unit = micrometres(str(metadata.get(f"{axis.lower()}unit", metadata.get("unit", ""))))
        if unit and step:
            frames.spacing_um.setdefault(axis, abs(step) * unit)
    tables = metadata.get("LUTs", [])
    colours = tuple(
        hex_colour(t[:, -1]) for t in (tables if isinstance(tables, list) else [tables])
    )
    frames.channel_colours = frames.channel_colours or colours
