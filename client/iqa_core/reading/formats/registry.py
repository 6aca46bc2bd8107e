"""Recognising a format by its first bytes or, where they do not tell, by its suffix."""

import importlib
import os
import platform
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from iqa_core.base.errors import ImageError, one_line

HEAD_BYTES = 512

_USE_BFCONVERT = "convert it to OME-TIFF with bfconvert, or pass its planes as arrays"
_EXPORT_AS_PNG = "export it as PNG first"


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: str
    """Separated by spaces."""
    signature: bytes | None = None
    decoder: str | None = None
    """`module.function` in this package, imported on first use."""
    extra: str | None = None
    """The extra that installs the decoder's library."""
    streams: bool = False
    """It may be larger than memory, so the decoder reads from the open file."""
    advice: str = ""
    """For formats that have no decoder."""

    def load_decoder(self) -> Callable[..., Any]:
        """Import the decoder, or raise `ImageError` with what the user can do instead."""
        if self.decoder is None:
            raise ImageError(f"{self.name} files are not read; {self.advice}")
        module, _, function = self.decoder.rpartition(".")
        try:
            loaded = importlib.import_module(f"{__package__}.{module}")
        except ImportError as error:
            if not self.extra:
                raise
            if (error.name or "").startswith("pylibCZIrw") and not _has_czi_wheel():
                raise ImageError(
                    "CZI files need pylibCZIrw, which has no wheel for Python 3.14 or for Intel "
                    "Macs; convert the file to OME-TIFF with ZEN or bfconvert, or use Python 3.13 "
                    "on Linux, Windows or Apple silicon"
                ) from error
            raise ImageError(
                f"{self.name} files need the {self.extra} extra ({one_line(error)}); install "
                f'the toolkit again with it, as by pip install ".[{self.extra}]" in its folder, '
                f"or with [{self.extra}] after its wheel's name"
            ) from error
        decoder: Callable[..., Any] = getattr(loaded, function)
        return decoder


def _has_czi_wheel() -> bool:
    """Mirrors the marker on pylibCZIrw in pyproject.toml."""
    is_intel_mac = platform.system() == "Darwin" and platform.machine() != "arm64"
    return sys.version_info < (3, 14) and not is_intel_mac


CAMERA_RAW = Format(
    "camera RAW",
    "3fr ari arw bay cr2 cr3 crw dcr dcs dng erf fff gpr iiq k25 kdc mdc mef mos mrw nef nrw orf "
    "ori pef raf raw rw2 rwl sr2 srf srw x3f",
    rb"II\*\x00.{4}CR|.{4}ftypcrx |FUJIFILMCCD|IIR[OS]|MMOR|IIU\x00|FOVb|II.{4}HEAPCCDR|\x00MRM",
    "photo.camera_raw.open_raw",
    extra="raw",
)
TIFF = Format(
    "TIFF",
    "tif tiff btf tf2 tf8 lsm stk svs ndpi scn bif qptiff",
    rb"II[*+]\x00|MM\x00[*+]",
    "scientific.tiff.open_tiff",
    streams=True,
)
OME_ZARR = Format("OME-Zarr", "", decoder="scientific.ome_zarr.open_ome_zarr", extra="microscopy")

# Their first bytes are those of a JPEG or TIFF that is only a preview of the slide.
_KNOWN_BY_SUFFIX = (
    Format("3DHISTECH MRXS", "mrxs", advice="convert it to OME-Zarr with bioformats2raw"),
    Format("Olympus VSI", "vsi", advice=_USE_BFCONVERT),
)

# The first match wins: several RAW formats are TIFF or ISO media files underneath.
_FORMATS = (
    Format("JPEG", "jpg jpeg jpe jfif", rb"\xff\xd8\xff", "photo.jpeg.open_jpeg"),
    Format("PNG", "png apng", rb"\x89PNG", "photo.png.open_png"),
    CAMERA_RAW,
    Format("DICOM", "dcm", rb".{128}DICM", advice="read it with pydicom, and pass its pixel array"),
    TIFF,
    Format("WebP", "webp", rb"RIFF.{4}WEBP", "photo.pillow.open_webp"),
    Format("GIF", "gif", rb"GIF8[79]a", "photo.pillow.open_gif"),
    Format("BMP", "bmp", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\x00{3}", "photo.pillow.open_bmp"),
    Format("AVIF", "avif", rb".{4}ftyp(avi[fs]|m[is]f1(.{4}){1,4}avif)", "photo.avif.open_avif"),
    Format("HEIC", "heic heif hif", rb".{4}ftyp(he[iv][cxms]|m[is]f1)", "photo.heif.open_heif"),
    Format(
        "JPEG 2000", "jp2 j2k", rb"\x00{3}\x0cjP  |\xff\x4f\xff\x51", "photo.jpeg2000.open_jpeg2000"
    ),
    Format("JPEG XL", "jxl", rb"\x00{3}\x0cJXL |\xff\x0a", "photo.jpegxl.open_jpegxl"),
    Format("PNM", "pbm pgm ppm pnm pfm pam", rb"P[1-6f]\s+(#|\d)", "photo.pnm.open_pnm"),
    Format(
        "Zeiss CZI", "czi", rb"ZISRAWFILE", "scientific.czi.open_czi", "microscopy", streams=True
    ),
    Format(
        "Nikon ND2",
        "nd2",
        rb"\xda\xce\xbe\x0a",
        "scientific.nd2.open_nd2",
        "microscopy",
        streams=True,
    ),
    Format(
        "Leica LIF",
        "lif lof",
        rb"p\x00{3}.{4}\*",
        "scientific.lif.open_lif",
        "microscopy",
        streams=True,
    ),
    Format("FITS", "fits", rb"SIMPLE  =", advice="read it with astropy, and pass its array"),
    Format("OpenEXR", "exr", rb"\x76\x2f\x31\x01", advice=_EXPORT_AS_PNG),
    Format("Photoshop", "psd psb", rb"8BPS", advice=_EXPORT_AS_PNG),
    *_KNOWN_BY_SUFFIX,
    Format("Olympus", "oib oif oir ets", advice=_USE_BFCONVERT),
    Format("Zeiss ZVI", "zvi", advice=_USE_BFCONVERT),
    Format("Leica XLEF", "xlef", advice="save the project as LIF in LAS X"),
    Format("Imaris", "ims", advice=_USE_BFCONVERT),
    Format("DeltaVision", "dv r3d", advice=_USE_BFCONVERT),
    Format("MRC", "mrc mrcs", advice=_USE_BFCONVERT),
    Format("Gatan", "dm3 dm4", advice=_USE_BFCONVERT),
    Format("Hamamatsu", "vms vmu dcimg", advice=_USE_BFCONVERT),
    Format("Philips iSyntax", "isyntax", advice="convert it to OME-Zarr with isyntax2raw"),
    Format("NIfTI", "nii nii.gz", advice="read it with nibabel, and pass its array"),
    Format("NRRD", "nrrd", advice="read it with pynrrd, and pass its array"),
    Format("zipped Zarr", "ozx zarr.zip", advice="unzip it first"),
    Format("Radiance HDR", "", rb"#\?(RADIANCE|RGBE)", advice=_EXPORT_AS_PNG),
    Format("JPEG XR", "jxr wdp", advice=_EXPORT_AS_PNG),
    *(
        Format(suffix.upper(), suffix, advice=_EXPORT_AS_PNG)
        for suffix in ("dds", "icns", "ico", "pcx", "qoi", "sgi", "svg", "tga", "xcf")
    ),
)

_BY_SUFFIX = {f".{suffix}": known for known in _FORMATS for suffix in known.suffixes.split()}

RAW_SUFFIXES = frozenset(f".{suffix}" for suffix in CAMERA_RAW.suffixes.split())
"""Lower case, with the dot."""


def recognise(head: bytes, name: str = "") -> Format | None:
    """Return the format of a file that starts with `head`, or else the one its `name` implies."""
    found = next((f for f in _FORMATS if f.signature and re.match(f.signature, head, re.S)), None)
    named = by_suffix(name)
    if named in _KNOWN_BY_SUFFIX:
        return named
    if found is None:  # some RAW formats, and most that are only named, have no signature here
        return named if named and (named is CAMERA_RAW or not named.signature) else None
    if named and named.name == "Nikon ND2" and found.name == "JPEG 2000":  # ND2's first version
        return named
    return CAMERA_RAW if named is CAMERA_RAW and found is TIFF else found


def by_suffix(name: str) -> Format | None:
    """Return the format that a file's name claims."""
    stem, last = os.path.splitext(name.lower())
    return _BY_SUFFIX.get(os.path.splitext(stem)[1] + last) or _BY_SUFFIX.get(last)


def sibling_files(path: str) -> frozenset[str]:
    """Return the real paths of the other files that are read with `path`, as one OME-TIFF set."""
    if not re.search(r"\.ome\.(tiff?|tf[28]|btf)$", path, re.I) or not os.path.isfile(path):
        return frozenset()
    module = importlib.import_module(f"{__package__}.scientific.ome_tiff")
    siblings: frozenset[str] = module.sibling_files(path)
    return siblings
