"""Write a small simulated plate with one fault of each kind, to try `iqa-client qc` on.

python examples/make_plate.py plate            # 24 wells, 2 fields, 2 channels
python examples/make_plate.py good --sound     # the same with no faults
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
import tifffile

SIDE = 256
Y, X = np.indices((SIDE, SIDE))
VIGNETTING = 1 - 0.5 * (np.hypot(X - SIDE / 2, Y - SIDE / 2) / SIDE) ** 2
BACKGROUND, OFFSET, FULL_SCALE = 80, 100, 4095


def blur(image: np.ndarray, sigma: float) -> np.ndarray:
    frequencies = np.hypot.outer(np.fft.fftfreq(SIDE), np.fft.rfftfreq(SIDE))
    return np.fft.irfft2(np.fft.rfft2(image) * np.exp(-2 * (np.pi * sigma * frequencies) ** 2))


FAULTS = {  # by well, field and channel
    ("A02", 1, 1): lambda light: blur(light, 4),
    ("B03", 2, 2): lambda light: 8 * light,
    ("B05", 1, 1): lambda light: light + blur(2000.0 * (abs(Y - 60 - X**2 / 500) < 3), 1),
    ("C01", 2, 2): lambda light: light * (0.2 + 0.8 * X / SIDE),
    ("D04", 1, 2): lambda light: light / 15,
    ("D06", 2, 1): lambda light: np.full_like(light, BACKGROUND),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sound", action="store_true", help="Leave out the faults.")
    arguments = parser.parse_args()
    arguments.folder.mkdir()
    random = np.random.default_rng(int(arguments.sound))
    for row, column, field in itertools.product("ABCD", range(1, 7), (1, 2)):
        well = f"{row}{column:02}"
        centres = random.integers(SIDE, size=(random.integers(8, 30), 2))
        distance = np.min([(Y - y) ** 2 + (X - x) ** 2 for y, x in centres], axis=0) ** 0.5
        for channel, (radius, brightness) in enumerate([(6, 1200), (11, 700)], 1):
            texture = 1 + blur(random.normal(size=(SIDE, SIDE)), 2)
            light = BACKGROUND + blur(brightness * (distance < radius) * texture, 1)
            if not arguments.sound and (well, field, channel) in FAULTS:
                light = FAULTS[well, field, channel](light)
            counts = random.poisson(light * VIGNETTING) + random.normal(OFFSET, 3, light.shape)
            path = arguments.folder / f"demo_{well}_s{field}_w{channel}.tif"
            tifffile.imwrite(path, counts.clip(0, FULL_SCALE).astype(np.uint16))


if __name__ == "__main__":
    main()
