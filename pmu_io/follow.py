"""A live stream as an iterator that ends, for tools. A service uses `Client`, which never gives up."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncGenerator, Callable

from pmu_io.client import CANNOT_CONNECT, Client
from pmu_io.codec.data import DataFrame
from pmu_io.transport import Transport

GIVE_UP_S = 70.0  # outlasts a spontaneous device's minute between configurations


async def follow(
    transport: Transport,
    idcode: int,
    *,
    on_trouble: Callable[[str], object],
    prefer_cfg3: bool = False,
    frequency_is_deviation: bool = False,
) -> AsyncGenerator[DataFrame, None]:
    """Yield data frames. Raises ConnectionError if the first attempt fails, or the device has gone.

    Other breaks in a stream that has begun go to `on_trouble`, and the client tries again.
    """
    news: asyncio.Queue[DataFrame | str] = asyncio.Queue()
    client = Client(
        transport,
        idcode,
        on_data=lambda frame, _: news.put_nowait(frame),
        on_state=lambda connected, reason: None if connected else news.put_nowait(reason),
        prefer_cfg3=prefer_cfg3,
        frequency_is_deviation=frequency_is_deviation,
    )
    task, begun, trouble = asyncio.create_task(client.run()), False, None
    try:
        while True:
            try:
                async with asyncio.timeout(GIVE_UP_S if trouble else None):
                    item = await news.get()
            except TimeoutError:
                raise ConnectionError(trouble) from None
            if isinstance(item, DataFrame):
                begun, trouble = True, None
                yield item
            elif not begun or item.startswith(CANNOT_CONNECT):
                raise ConnectionError(item)
            else:
                on_trouble(trouble := item)
    finally:
        task.cancel()
        await asyncio.wait([task])
