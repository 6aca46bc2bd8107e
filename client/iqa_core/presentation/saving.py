"""Saving maps and plots, with a mark by which a later run knows that it may redraw them."""

from typing import TYPE_CHECKING, Any

from PIL import ExifTags, Image

from iqa_core.base.outputs import OutputFile, marked_kind

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARK = "Drawn by iqa-toolkit"

PICTURE = marked_kind("a picture that this program drew", _MARK.encode(), moves_others_aside=True)
"""Releases up to 0.2 left no mark, so an unmarked picture is moved aside instead of refused."""


def save_picture(picture: "Image.Image | Figure", output: OutputFile, **options: Any) -> None:
    """Write a marked picture in the format of the output's suffix.

    Args:
        picture: A Pillow image (PNG, JPEG, WebP) or a Matplotlib figure (also SVG and PDF).
        output: Claimed as `PICTURE`.
        options: For `Image.save` or `Figure.savefig`.
    """
    suffix = output.path.suffix.lower()
    exif = Image.Exif()
    exif[ExifTags.Base.Software] = _MARK
    with output.replacing() as partial:
        if isinstance(picture, Image.Image):
            picture.save(partial, Image.registered_extensions()[suffix], exif=exif, **options)
        elif suffix in (".svg", ".pdf"):
            picture.savefig(partial, format=suffix[1:], metadata={"Creator": _MARK}, **options)
        else:
            picture.savefig(partial, format=suffix[1:], pil_kwargs={"exif": exif}, **options)
