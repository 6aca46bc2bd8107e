"""HEIC: the primary image, which libheif has already turned upright."""

from typing import BinaryIO

import numpy as np
import pi_heif

from iqa_core.reading.frames import Frames


def open_heif(file: BinaryIO) -> list[Frames]:
    heif = pi_heif.open_heif(file.read(), convert_hdr_to_8bit=False)
    width, height = heif.size
    return [
        Frames(
            width,
            height,
            lambda _: np.array(heif),
            premultiplied=heif.premultiplied_alpha,
            is_photo=True,
            icc=heif.info.get("icc_profile"),
        )
    ]
