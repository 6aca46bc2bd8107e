"""`Client`: the public face of the scorer."""

import os
from collections.abc import Generator, Mapping, Sequence
from typing import Any, Self, TypedDict, Unpack

import numpy as np

from iqa_client._datasets import ShardOptions
from iqa_client._jobs import Job, Sources, jobs_of_many, path_of
from iqa_client._result import Result
from iqa_client._scorer import Outputs, Scorer
from iqa_client._similarity import SIMILARITY
from iqa_client._transports.settings import Tls, find_target
from iqa_core.base.errors import ImageError
from iqa_core.base.limits import MAX_PIXELS, RETRIES, TIMEOUT_S
from iqa_core.bundles.manifest import FusionRule
from iqa_core.pipeline.result import ModelInfo
from iqa_core.reading import ReadOptions, Source, choose_plane, open_planes


class ScoreOptions(TypedDict, total=False):
    """The keyword arguments that say how images are read, and what their results hold."""

    maps: bool
    """Whether to return maps (default True). Leaving them out saves memory and traffic."""
    intensity_range: tuple[float, float] | None
    """The sample values of black and white. By default they follow from the values."""
    axes: str | None
    """For arrays, and TIFFs that do not name their axes: a letter an axis, such as "ZYX". C is
    colour if it has 1, 3 or 4 entries."""
    mean: float | Sequence[float] | None
    """With `std`: undo `(image - mean) / std` in arrays and tensors of floats."""
    std: float | Sequence[float] | None
    """Like `mean`, one number or one for each colour, on the scale of 0 to 1 or of 0 to 255."""
    resize: int | None
    """Shrink the longer side to this many pixels first, to judge at the size of display."""
    measures: bool
    """Whether to add focus, noise and clipping, measured on the raw values (default False)."""


class DatasetOptions(ScoreOptions, total=False):
    """The further keyword arguments of `score_many`."""

    one_per_image: bool
    """Whether an animation or a stack gives one result, of its middle frame (default False)."""
    image_column: str | None
    """A table's column of images, if its type does not tell; or, as ".jpg", an archive's suffix."""
    key_column: str | None
    """A table's column of keys. By default a row's key is its position."""
    max_bytes: int
    """A larger member, row or download is refused (default 256 MiB)."""
    storage_options: Mapping[str, Any]
    """Passed to fsspec with each URL: an endpoint or credentials, for example."""


class Client:
    """Scores images in this process or, given `server`, on Triton.

    Threads may share a client. It can be pickled or inherited by a fork, and then loads its model
    or connects once in each process. A pickle holds `token`.

    Args:
        server: "host:port", or several in a list or separated by commas.
        model: A name, `name@version`, or a bundle's folder.
        device: Where to score in this process: "cpu", "cuda", or "auto" for an NVIDIA GPU if one
            is usable.
        fusion: How a model's experts are combined, if not by its own rule.
        max_pixels: Larger images are refused from their header.
        timeout_s: The deadline for each call to the server, retries included.
        retries: How often a transient failure is tried again.
        tls: Encrypts the connection.
        token: Sent as `authorization: Bearer <token>`.
        allow_insecure_token: Send `token` to another machine without TLS, as in a service mesh.

    Raises:
        ModelError: The model is unknown, its bundle is damaged, or `device` is absent.
        ValueError: Another argument is wrong.
    """

    def __init__(
        self,
        server: str | Sequence[str] | None = None,
        *,
        model: str | os.PathLike[str] = "default",
        device: str = "auto",
        fusion: FusionRule | None = None,
        max_pixels: int = MAX_PIXELS,
        timeout_s: float = TIMEOUT_S,
        retries: int = RETRIES,
        tls: Tls | None = None,
        token: str | None = None,
        allow_insecure_token: bool = False,
    ) -> None:
        self._max_pixels = max_pixels
        target = find_target(server, device, timeout_s, retries, tls, token, allow_insecure_token)
        self._scorer = Scorer(target, model, fusion)

    def device_info(self) -> str:
        """Where the model runs: "CPU", a card and its runtime, or the server's address.

        A GPU is started and checked first, which can take some seconds.

        Raises:
            ModelError: `device` is "cuda", and the GPU fails its check.
        """
        return self._scorer.transport.device_description()

    def model_info(self) -> ModelInfo:
        """The model in use. With a server, the first call also shows that it can be reached.

        Raises:
            ModelError: The server has no such model.
            ServerError: It cannot be reached.
        """
        return self._scorer.model_info()

    def models(self) -> list[ModelInfo]:
        """The shipped models, or the server's.

        Raises:
            ServerError: The server cannot be reached.
        """
        return self._scorer.models()

    def score(
        self,
        image: Source,
        *,
        index: Mapping[str, int] | None = None,
        **options: Unpack[ScoreOptions],
    ) -> Result:
        """Score one image.

        Args:
            image: A path, a file's bytes, an open file, a PIL image, or an array or tensor of grey
                or RGB values: [H, W], [H, W, 3], [3, H, W], or a batch of one.
            index: The plane of a stack, such as `{"Z": 9}`. By default the first, with a warning.
            **options: `maps`, `intensity_range`, `axes`, `mean`, `std`, `resize` and `measures`.

        Returns:
            The result. Its score runs from 0 to 100, and is None if there is nothing to judge.

        Raises:
            ImageError: The image cannot be read, is over a limit, or has no such plane.
            ServerError: The server failed or missed the deadline.
        """
        reading, path = self._reading(options), path_of(image)
        try:
            plane, warnings = choose_plane(open_planes(image, reading), index)
            job = Job(path, plane, frozenset(warnings))
            return self._scorer.score_or_raise(job, _outputs(options, maps=True), alone=True)
        except ImageError as error:
            raise ImageError(f"{path}: {error}" if path else str(error)) from error.__cause__

    def score_many(
        self,
        images: Sources,
        *,
        concurrency: int | None = None,
        **options: Unpack[DatasetOptions],
    ) -> Generator[Result, None, None]:
        """Score many images, several at a time, in bounded memory.

        Args:
            images: A folder, a shard (tar, zip or Parquet), a glob, a URL, or a batch of shape
                [N, 3, H, W] or [N, H, W, 3]. Or any iterable, such as a pandas or Arrow column,
                of those, of what `score` takes, of Hugging Face's dicts and of None. An item may
                be closed or overwritten as soon as the next is asked for.
            concurrency: How many are in flight. By default, enough for the cores or the servers.
            **options: Those of `score`, and `one_per_image`, `image_column`, `key_column`,
                `max_bytes` and `storage_options`.

        Returns:
            A generator of one result for each image or plane, in order, with its input's `key`.
            A null or a bad image gives a result with `error` set, and the rest go on.

        Raises:
            TypeError: `images` is a single image.
            ServerError: While iterating, if the server fails.
        """
        reading = self._reading(options, DatasetOptions)
        given: Mapping[str, Any] = options
        shards = ShardOptions(**{k: given[k] for k in ShardOptions.__annotations__ if k in given})
        jobs = jobs_of_many(images, reading, shards, options.get("one_per_image", False))
        return self._scorer.score_all(jobs, _outputs(options, maps=True), concurrency)

    def group(
        self,
        images: Sources,
        *,
        similarity: float = SIMILARITY,
        copies: bool = False,
        concurrency: int | None = None,
        **options: Unpack[ScoreOptions],
    ) -> list[Result]:
        """Score many images, group copies and images of one scene, and mark the best of each.

        Args:
            images: As for `score_many`, but shards are not opened.
            similarity: How similar images must be to be compared: above 0, and 1 at most.
            copies: Group only copies of one capture, and no other shots of a scene.
            concurrency: As for `score_many`.
            **options: As for `score`, but maps are left out unless asked for.

        Returns:
            One result for each image or plane, in order, with `group` and `best` set. A RAW file
            and its JPEG twin share both.

        Raises:
            TypeError: `images` is a single image.
            ValueError: `similarity` is out of range.
            ServerError: The server failed.
        """
        from iqa_client._groups import group_jobs

        jobs = jobs_of_many(images, self._reading(options))
        outputs = _outputs(options, maps=False)
        return group_jobs(self._scorer, jobs, outputs, concurrency, similarity, copies)

    def close(self) -> None:
        """Free the connection or the loaded graphs. Calls waiting on a server are cancelled."""
        self._scorer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _reading(self, options: ScoreOptions, allowed: type = ScoreOptions) -> ReadOptions:
        if unknown := options.keys() - allowed.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {unknown.pop()!r}")
        limits = options.get("intensity_range")
        if limits is not None:
            low, high = map(float, limits)  # it may be an array, as from `np.percentile`
            limits = low, high
        mean, std = _floats(options.get("mean")), _floats(options.get("std"))
        axes, resize = options.get("axes"), options.get("resize")
        return ReadOptions(limits, axes, resize, self._max_pixels, mean, std)


def _floats(values: Any) -> tuple[float, ...] | None:
    """Flatten a number, a sequence, or a tensor of any shape and device."""
    values = values.tolist() if hasattr(values, "tolist") else values
    return None if values is None else tuple(map(float, np.ravel(values)))


def _outputs(options: ScoreOptions, maps: bool) -> Outputs:
    return Outputs(options.get("maps", maps), options.get("measures", False))
