"""Small files that stand in for a reader's own, under the names that the pages use."""

import io
import shutil

import numpy as np
import tifffile
from PIL import Image, ImageFilter

from iqa_core.bundles.bundle import find_bundle


def _photo(path, examples):
    Image.open(examples / "smudged.png").save(path)


def _photos(folder, examples):
    folder.mkdir()
    for source in examples.iterdir():
        Image.open(source).convert("RGB").save(folder / f"{source.stem}.jpg", quality=92)


def _stack(path, examples):
    grey = Image.open(examples / "clean.png").convert("L").crop((100, 100, 292, 292))
    planes = np.stack([grey.filter(ImageFilter.GaussianBlur(abs(z - 3))) for z in range(7)])
    tifffile.imwrite(path, planes.astype(np.uint16) * 16, imagej=True, metadata={"axes": "ZYX"})


def _rated(folder, examples):
    folder.mkdir()
    picture, rows = Image.open(examples / "clean.png"), ["image,mos,reference,distortion"]
    for scene, level in np.ndindex(10, 2):
        left, top = 40 + 70 * (scene % 5), 100 + 100 * (scene // 5)
        clean, saved = picture.crop((left, top, left + 96, top + 96)), io.BytesIO()
        clean.save(saved, "JPEG", quality=(40, 6)[level])
        versions = {
            "blur": clean.filter(ImageFilter.GaussianBlur((0.7, 3)[level])),
            "jpeg": Image.open(saved),
        }
        for kind, image in versions.items():
            image.save(folder / f"{scene}-{kind}{level}.png")
            rows.append(
                f"{scene}-{kind}{level}.png,{4.4 - 2.5 * level - scene / 20},s{scene},{kind}"
            )
    (folder / "labels.csv").write_text("\n".join(rows))


_MAKERS = {
    "photo.jpg": _photo,
    "image.png": _photo,
    "photos": _photos,
    "stack.tif": _stack,
    "rated": _rated,
    "my-bundle": lambda folder, _: find_bundle("kang2014").copy_to(folder),
}


def furnish(folder, examples, code):
    """Put `examples/` into `folder`, and each stand-in that `code` names."""
    shutil.copytree(examples.parent, folder / "examples")
    for name, make in _MAKERS.items():
        if name in code:
            make(folder / name, examples)
