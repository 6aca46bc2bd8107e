"""Copies, edits and other shots of a photo, as encoded files, for the benchmark of grouping."""

import io

import numpy as np
from PIL import Image, ImageDraw, ImageEnhance, ImageFilter, ImageFont, ImageOps
from PIL.ExifTags import IFD, Base


def encode(image, codec="JPEG", quality=92, **options):
    buffer = io.BytesIO()
    image.save(buffer, codec, quality=quality, **options)
    return buffer.getvalue()


def camera_exif(second=0, software="Firmware 1.0", bias_ev=0):
    exif = Image.Exif()
    exif.update({Base.Make: "Maker", Base.Model: "Model", Base.Software: software})
    taken = f"2024:05:06 10:11:{second:02}"
    exif[IFD.Exif] = {Base.DateTimeOriginal: taken, Base.ExposureBiasValue: bias_ev}
    return exif.tobytes()


def scaled(image, zoom, resample=Image.Resampling.LANCZOS):
    return image.resize([round(zoom * side) for side in image.size], resample)


def captioned(image, text="SAMPLE STUDIO", size=0.06, opacity=255, at=(0.05, 0.88)):
    layer = Image.new("RGBA", image.size)
    font = ImageFont.load_default(size * image.height)
    place = (at[0] * image.width, at[1] * image.height)
    is_light = np.mean(image.crop((*place, place[0] + 60, place[1] + 10))) > 150
    ImageDraw.Draw(layer).text(place, text, (*[0 if is_light else 255] * 3, opacity), font)
    return Image.alpha_composite(image.convert("RGBA"), layer).convert("RGB")


def censored(image, hide):
    box = [
        round(share * side)
        for share, side in zip((0.4, 0.35, 0.6, 0.45), image.size * 2, strict=True)
    ]
    image = image.copy()
    image.paste(hide(image.crop(box)), box)
    return image


def pixelated(image):
    return image.reduce(12).resize(image.size, Image.Resampling.NEAREST)


def exposed(image, stops):
    return image.point(lambda level: min(255, round(level * 2 ** (stops / 2.2))))


def shaken(image, length, random):
    angle, pixels = random.uniform(0, np.pi), np.asarray(image, np.float32)
    padded, (height, width) = (
        np.pad(pixels, [(length,) * 2] * 2 + [(0, 0)], "edge"),
        pixels.shape[:2],
    )
    steps = np.linspace(-0.5, 0.5, length) * (length - 1)
    offsets = np.round(length + np.outer(steps, [np.sin(angle), np.cos(angle)])).astype(int)
    mean = np.mean([padded[y : y + height, x : x + width] for y, x in offsets], axis=0)
    return Image.fromarray(mean.round().astype(np.uint8))


def noisy(image, sigma, random):
    pixels = np.asarray(image) + random.normal(0, sigma, (image.height, image.width, 1))
    return Image.fromarray(pixels.round().clip(0, 255).astype(np.uint8))


def handheld(image, random):
    """Another exposure: framed a little differently, with its own noise."""
    turned = image.rotate(random.normal(0, 0.5), Image.Resampling.BICUBIC)
    left, top = (round(random.uniform(0.02, 0.08) * side) for side in image.size)
    box = (left, top, left + int(0.9 * image.width), top + int(0.9 * image.height))
    return noisy(turned.crop(box), 2, random)


def focused(image, on_subject, radius=3):
    """Sharp in an oval in the middle, or everywhere but there."""
    mask = Image.new("L", image.size)
    box = np.multiply((0.35, 0.3, 0.65, 0.7), image.size * 2)
    ImageDraw.Draw(mask).ellipse(box.tolist(), 255)
    soft = image.filter(ImageFilter.GaussianBlur(radius))
    layers = (image, soft) if on_subject else (soft, image)
    return Image.composite(*layers, mask.filter(ImageFilter.GaussianBlur(4)))


def page(random, size=(620, 877), lines=50):
    image, font = Image.new("RGB", size, "white"), ImageFont.load_default(12)
    for line in range(lines):
        text = "".join(random.choice(list("etaoinshrdlucm   "), 85))
        ImageDraw.Draw(image).text((50, 50 + 15 * line), text, "black", font)
    return image


def copies(photo):
    """Yield (kind, original, copy). The copy should be listed, and the original never."""
    original = encode(photo, quality=95)
    image, coarse = Image.open(io.BytesIO(original)), encode(photo, quality=75)
    for quality in (40, 80, 90):
        yield f"Re-saved at quality {quality}", original, encode(image, quality=quality)
    yield "Re-saved at a higher quality", coarse, encode(Image.open(io.BytesIO(coarse)), quality=95)
    yield "Re-saved at the same quality", original, encode(image, quality=95)
    yield "Converted to WebP", original, encode(image, "WEBP", 80)
    yield "Converted to PNG", original, encode(image, "PNG", compress_level=1)
    yield "Converted to GIF", original, encode(image, "GIF")
    yield "A JPEG of a PNG", encode(photo, "PNG", compress_level=1), original
    yield "Half the size", original, encode(scaled(image, 0.5))
    yield "Nine tenths of the size", original, encode(scaled(image, 0.9))
    yield "Cut short", original, original[: len(original) * 9 // 10] + b"\xff\xd9"
    shot = encode(photo, exif=camera_exif())
    image = Image.open(io.BytesIO(shot))
    yield "Without its EXIF", shot, encode(image)
    export = image.filter(ImageFilter.UnsharpMask(2, 100, 2))
    yield "A sharpened export", shot, encode(export, quality=98, exif=camera_exif(software="GIMP"))


def edits(photo):
    """Yield (kind, original, edit). The original must never be listed."""
    original = encode(photo)
    image = Image.open(io.BytesIO(original))
    width, height = image.size
    for kind, edit in {
        "Captioned": captioned(image),
        "Captioned and halved": scaled(captioned(image), 0.5),
        "Date stamp": captioned(image, "2024 05 11", 0.025, at=(0.8, 0.95)),
        "Faint watermark": captioned(image, opacity=70, at=(0.3, 0.5)),
        "Censored by a bar": censored(image, lambda part: Image.new("RGB", part.size)),
        "Censored by blur": censored(image, lambda part: part.filter(ImageFilter.GaussianBlur(8))),
        "Censored by pixelation": censored(image, pixelated),
        "Cropped": image.crop((width // 20, height // 20, width, height)),
        "Framed": ImageOps.expand(image, width // 30, "white"),
        "Black and white": image.convert("L"),
        "More contrast": ImageEnhance.Contrast(image).enhance(1.2),
        "More colour": ImageEnhance.Color(image).enhance(1.4),
        "Sharpened": image.filter(ImageFilter.UnsharpMask(2, 100, 2)),
        "Sharpened finely": image.filter(ImageFilter.SHARPEN),
        "Enlarged": scaled(image, 2, Image.Resampling.BICUBIC),
    }.items():
        yield kind, original, encode(edit)


def worse_shots(photo, random):
    """Yield (kind, better shot, worse shot). The worse should be listed, and the better never."""
    for length in (3, 5, 10):
        yield f"Shaken by {length} pixels", encode(photo), encode(shaken(photo, length, random))
    soft = photo.filter(ImageFilter.GaussianBlur(2))
    yield "Out of focus", encode(photo), encode(soft)
    yield "Noisy", encode(photo), encode(noisy(photo, 12, random))
    for kind, worse in {
        "shaken": shaken(photo, 7, random),
        "out of focus": soft,
        "subject soft": focused(photo, False),
    }.items():
        yield f"Handheld, {kind}", encode(handheld(photo, random)), encode(handheld(worse, random))


def equals(photo, random):
    """Yield (kind, one image, another). Neither may be listed."""
    near, far = focused(photo, True), focused(photo, False)
    yield "Focus bracket", encode(near), encode(far)
    yield "Focus bracket, handheld", encode(handheld(near, random)), encode(handheld(far, random))
    yield "Exposure bracket of 1/3 stop", encode(photo), encode(exposed(photo, -1 / 3))
    darker = handheld(exposed(photo, -2 / 3), random)
    yield "Exposure bracket of 2/3 stop, handheld", encode(handheld(photo, random)), encode(darker)
    words = [captioned(photo, word, 0.08, at=(0.4, 0.45)) for word in ("Begin", "Dream")]
    yield "Other words on one photo", *map(encode, words)
    yield "Other pages", encode(page(random)), encode(page(random))
    yield "Other pages, handheld", *(encode(handheld(page(random), random)) for _ in "ab")
    form = page(random, lines=30)
    forms = [captioned(form, str(random.integers(1e6)), 0.02, at=(0.3, 0.7)) for _ in "ab"]
    yield "One form, filled in twice", *(encode(handheld(one, random)) for one in forms)
