"""The client for asyncio. It runs `Client` on threads, so the two cannot behave differently."""

import asyncio
import functools
import os
from collections.abc import AsyncGenerator, AsyncIterable, Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar, Unpack

from iqa_client._client import Client, DatasetOptions, ScoreOptions
from iqa_client._jobs import Item, Sources
from iqa_client._result import Result
from iqa_client._similarity import SIMILARITY
from iqa_client._transports.settings import Tls
from iqa_core.base.limits import MAX_PIXELS, RETRIES, TIMEOUT_S
from iqa_core.bundles.manifest import FusionRule
from iqa_core.pipeline.result import ModelInfo
from iqa_core.reading import Source

_Value = TypeVar("_Value")
_THREADS = 64  # they mostly wait; the loop's own pool is sized for the cores


class AsyncClient:
    """`Client` for asyncio: the same arguments, results and errors, from coroutines.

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
        self._client = Client(
            server,
            model=model,
            device=device,
            fusion=fusion,
            max_pixels=max_pixels,
            timeout_s=timeout_s,
            retries=retries,
            tls=tls,
            token=token,
            allow_insecure_token=allow_insecure_token,
        )
        self._threads = ThreadPoolExecutor(_THREADS, "iqa-async")

    async def device_info(self) -> str:
        """Where the model runs, as from `Client.device_info`."""
        return await self._off_loop(self._client.device_info)

    async def model_info(self) -> ModelInfo:
        """The model in use, as from `Client.model_info`."""
        return await self._off_loop(self._client.model_info)

    async def models(self) -> list[ModelInfo]:
        """The shipped models, or the server's, as from `Client.models`."""
        return await self._off_loop(self._client.models)

    async def score(
        self,
        image: Source,
        *,
        index: Mapping[str, int] | None = None,
        **options: Unpack[ScoreOptions],
    ) -> Result:
        """Score one image, as `Client.score` does. Leave the image unchanged until it returns."""
        return await self._off_loop(
            functools.partial(self._client.score, image, index=index, **options)
        )

    async def score_many(
        self,
        images: Sources | AsyncIterable[Item],
        *,
        concurrency: int | None = None,
        **options: Unpack[DatasetOptions],
    ) -> AsyncGenerator[Result, None]:
        """Score many images, as `Client.score_many` does. `images` may be an async iterable."""
        results = self._client.score_many(_blocking(images), concurrency=concurrency, **options)
        while result := await self._off_loop(lambda: next(results, None)):
            yield result

    async def group(
        self,
        images: Sources | AsyncIterable[Item],
        *,
        similarity: float = SIMILARITY,
        copies: bool = False,
        concurrency: int | None = None,
        **options: Unpack[ScoreOptions],
    ) -> list[Result]:
        """Group images of one scene and mark the best of each, as `Client.group` does."""
        group = functools.partial(self._client.group, _blocking(images), copies=copies, **options)
        return await self._off_loop(lambda: group(similarity=similarity, concurrency=concurrency))

    async def close(self) -> None:
        """Free the threads, and the connection or the loaded graphs."""
        await asyncio.to_thread(self._client.close)
        self._threads.shutdown(wait=False, cancel_futures=True)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def __getstate__(self) -> Client:
        return self._client

    def __setstate__(self, client: Client) -> None:
        self._client, self._threads = client, ThreadPoolExecutor(_THREADS, "iqa-async")

    async def _off_loop(self, call: Callable[[], _Value]) -> _Value:
        return await asyncio.get_running_loop().run_in_executor(self._threads, call)


def _blocking(images: Sources | AsyncIterable[Item]) -> Sources:
    if isinstance(images, AsyncIterable):
        return _pull(images, asyncio.get_running_loop())
    return images


def _pull(images: AsyncIterable[Item], loop: asyncio.AbstractEventLoop) -> Iterator[Item]:
    remaining, end = aiter(images), object()

    async def take() -> Any:
        return await anext(remaining, end)

    while (image := asyncio.run_coroutine_threadsafe(take(), loop).result()) is not end:
        yield image
