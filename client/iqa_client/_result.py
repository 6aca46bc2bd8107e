"""What callers get back: a record that can show itself."""

import base64
import contextlib
import dataclasses
import io
import itertools
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image

from iqa_client._origin import NOTEBOOK_SIDE, Origin, unpack_thumbnail
from iqa_core.base.arrays import Pixels
from iqa_core.base.errors import ImageError
from iqa_core.base.text import printable
from iqa_core.pipeline.result import Record
from iqa_core.presentation import rows
from iqa_core.presentation.grades import grade_of
from iqa_core.presentation.wording import describe_faults, describe_plane
from iqa_core.reading import Plane, Source, choose_plane, open_planes

if TYPE_CHECKING:
    from iqa_core.presentation.overlay import Show

_SLIDE_SIDE = 4096
_PLACEHOLDER_GREY = 200


@dataclass(frozen=True, kw_only=True)
class Result(Record):
    """The verdict on one image, or on one plane of a stack.

    In a notebook it shows as the picture with its findings, map and score.
    """

    key: str | int | None = field(default=None, compare=False)
    """For an image in an archive or a table, or one passed to `score_many`: its member name, its
    key, or else its position."""
    fingerprint: str | None = field(default=None, repr=False, compare=False)
    """Tells later whether the file is still the one that was scored. Set by the commands, and for
    the rows of shards."""
    _origin: Origin = field(default_factory=Origin, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The JSON record that `iqa-client score` writes.

        Returns:
            Plain lists, numbers and text, without the maps. `key`, `names`, `measures`, `group`,
            `best` and `fingerprint` are there only where they apply.
        """
        key = {} if self.key is None else {"key": self.key}
        fingerprint = {"fingerprint": self.fingerprint} if self.fingerprint else {}
        return {"path": self.path, **key, **super().to_dict(), **fingerprint}

    def to_row(self) -> dict[str, Any]:
        """The record as the flat columns of the command's CSV, for a data frame.

        Returns:
            A number, text or None for each column. Results of one call share their columns.
        """
        labels = tuple(self.distortions) or self._origin.labels
        names = rows.columns(labels, self.measures is not None, self.best is not None)
        return rows.to_row(self, names)

    def overlay(self, image: Source | None = None, *, show: "Show" = "faults") -> Image.Image:
        """Draw the findings, the map and the score over the picture.

        Args:
            image: What was scored, in any form that `Client.score` takes, or a smaller copy. By
                default the file is read again; of an image in memory, a thumbnail was kept.
            show: "faults" tints only what is less than good, "quality" colours every cell by its
                score, and "distortion" by its likeliest label.

        Returns:
            An RGB image the size of the picture or thumbnail; of a whole slide, 4,096 pixels long.

        Raises:
            ImageError: The picture cannot be read, or has another shape than the one scored.
            ValueError: No picture was given or kept, or there is no such map, as with `maps=False`.
        """
        return self._draw(self._pixels(image), show)

    def _repr_html_(self) -> str:
        if self.error:
            headline = f"<b>Error:</b> {_escape(self.error)}"
        elif self.score is None:
            headline = f"<b>No score:</b> {_escape(describe_faults(self))}"
        else:
            headline = f"<b>{self.score:.1f}</b> {grade_of(self.score)}"
            headline += " ({:.0f} to {:.0f})".format(*self.interval) if self.interval else ""
            headline += f" &middot; faults: {_escape(describe_faults(self))}"
        details = [self.path, describe_plane(self), ", ".join(self.warnings), self.model]
        caption = " &middot; ".join(_escape(detail) for detail in details if detail)
        return (
            f'<figure style="margin:0">{self._picture_html()}'
            f"<figcaption>{headline}<br><small>{caption}</small></figcaption></figure>"
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A result that an earlier release pickled lacks the later fields."""
        vars(self).update(vars(Result(path=None, model="")) | state)

    def _picture_html(self) -> str:
        if self.error or not (self.width and self.height):
            return ""
        zoom = min(1, NOTEBOOK_SIDE / max(self.width, self.height))
        size = (max(1, round(self.width * zoom)), max(1, round(self.height * zoom)))
        picture = Image.new("RGB", size, (_PLACEHOLDER_GREY,) * 3)
        with contextlib.suppress(ImageError, ValueError):  # the boxes still say where
            picture = Image.fromarray(self._pixels(None, NOTEBOOK_SIDE)).resize(size)
        encoded = io.BytesIO()
        self._draw(np.asarray(picture), "faults").save(encoded, "JPEG", quality=88)
        data = base64.b64encode(encoded.getvalue()).decode()
        return f'<img alt="The picture and its findings" src="data:image/jpeg;base64,{data}">'

    def _draw(self, pixels: Pixels, show: "Show") -> Image.Image:
        from iqa_core.presentation.overlay import draw_overlay, stamp_score

        picture = draw_overlay(pixels, self, show)
        stamp_score(picture, self)
        return picture

    def _pixels(self, image: Source | None, longest_side: int | None = None) -> Pixels:
        if image is None and self._origin.thumbnail:
            return unpack_thumbnail(self._origin.thumbnail)
        source = self._origin.file or self.path if image is None else image
        if source is None:
            raise ValueError("the result has kept no picture; pass the image that was scored")
        plane = self._find_plane(source)
        if self.width and self.height and not _is_scaled(plane.size, (self.width, self.height)):
            raise ImageError(
                "the image is {} x {}, ".format(*plane.size)
                + f"and the one that was scored was {self.width} x {self.height}"
            )
        longest_side = longest_side or (_SLIDE_SIDE if plane.is_slide else None)
        return (plane.preview(longest_side) if longest_side else plane.read()).pixels

    def _find_plane(self, source: Source) -> Plane:
        options = dataclasses.replace(self._origin.options, resize=None)
        if len(getattr(source, "shape", ())) != len(options.axes or ""):
            options = dataclasses.replace(options, axes=None)  # one plane of the stack, say
        planes = open_planes(source, options)
        first = next(planes)
        if not first.index:
            return first
        return choose_plane(itertools.chain([first], planes), self.index)[0]


def describe_source(result: Result) -> str:
    """Return the path, with any key and plane: "a.tar [0001.jpg]", "b.nd2 [Z=9]"."""
    parts = ["" if result.key is None else str(result.key), describe_plane(result)]
    inside = ", ".join(filter(None, parts))
    return f"{result.path} [{inside}]" if inside else str(result.path)


def _is_scaled(size: tuple[int, int], original: tuple[int, int]) -> bool:
    """Whether the shapes agree, but for a pixel of rounding in the smaller."""
    return abs(size[0] * original[1] - size[1] * original[0]) <= max(sum(size), sum(original))


def _escape(text: str) -> str:
    import html  # for notebooks only, and slow to load

    return html.escape(printable(text))
