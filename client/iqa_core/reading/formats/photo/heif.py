"""HEIC: the primary image, which libheif has already turned upright."""

from typing import BinaryIO

import numpy as np
import pi_heif

from iqa_core.reading.formats.photo.nclx import apply_nclx
from iqa_core.reading.frames import Frames


def open_heif(file: BinaryIO) -> list[Frames]:
    data = file.read()
    heif = pi_heif.open_heif(data, convert_hdr_to_8bit=False)
    width, height = heif.size
    frames = Frames(
        width,
        height,
        lambda _: np.array(heif),
        premultiplied=heif.premultiplied_alpha,
        is_photo=True,
        icc=heif.info.get("icc_profile"),
    )
    apply_nclx(frames, data)
    return [frames]
