"""The client for asyncio. It runs `Client` on threads, so the two cannot behave differently."""

import asyncio
import functools
from collections.abc import AsyncGenerator, AsyncIterable, Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar, Unpack

from iqa_client._client import Client, ScoreOptions
from iqa_core.pipeline.result import ModelInfo, Result
from iqa_core.reading import Source

_Value = TypeVar("_Value")
_THREADS = 64  # they mostly wait; the loop's own pool is sized for the cores


class AsyncClient:
    """Takes the arguments of `Client`, and has its methods as coroutines."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        self._client = Client(*arguments, **settings)
        self._threads = ThreadPoolExecutor(_THREADS, "iqa-async")

    async def model_info(self) -> ModelInfo:
        return await self._off_loop(self._client.model_info)

    async def models(self) -> list[ModelInfo]:
        return await self._off_loop(self._client.models)

    async def score(
        self,
        image: Source,
        *,
        index: Mapping[str, int] | None = None,
        **options: Unpack[ScoreOptions],
    ) -> Result:
        return await self._off_loop(
            functools.partial(self._client.score, image, index=index, **options)
        )

    async def score_many(
        self,
        images: Iterable[Source] | AsyncIterable[Source],
        *,
        concurrency: int | None = None,
        **options: Unpack[ScoreOptions],
    ) -> AsyncGenerator[Result, None]:
        if isinstance(images, AsyncIterable):
            images = _pull(images, asyncio.get_running_loop())
        results = self._client.score_many(images, concurrency=concurrency, **options)
        while result := await self._off_loop(lambda: next(results, None)):
            yield result

    async def close(self) -> None:
        await asyncio.to_thread(self._client.close)
        self._threads.shutdown(wait=False, cancel_futures=True)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _off_loop(self, call: Callable[[], _Value]) -> _Value:
        return await asyncio.get_running_loop().run_in_executor(self._threads, call)


def _pull(images: AsyncIterable[Source], loop: asyncio.AbstractEventLoop) -> Iterator[Source]:
    remaining = aiter(images)

    async def take() -> Source | None:
        return await anext(remaining, None)

    while (image := asyncio.run_coroutine_threadsafe(take(), loop).result()) is not None:
        yield image
