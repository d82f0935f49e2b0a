"""A client that records what it hears, and a device that follows a script."""

import asyncio
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from pmu_io import Client, Decoder, Tcp, Timeouts

PATIENT = Timeouts(
    connect_s=30, config_s=30, silence_s=30, first_retry_s=0.01, longest_retry_s=0.05, repeat_s=30
)


@asynccontextmanager
async def watching(where, idcode=18, timeouts=PATIENT, **options):
    seen = SimpleNamespace(frames=[], configs=[], states=[])
    options.setdefault("on_data", lambda frame, arrived_s: seen.frames.append(frame))
    seen.client = Client(
        Tcp("127.0.0.1", where) if isinstance(where, int) else where,
        idcode,
        on_config=seen.configs.append,
        on_state=lambda *state: seen.states.append(state),
        timeouts=timeouts,
        **options,
    )
    task = asyncio.create_task(seen.client.run())
    try:
        yield seen
    finally:
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task


@asynccontextmanager
async def scripted(replies):
    """A device that answers each command with fixed bytes."""
    device = SimpleNamespace(commands=[], writers=[])

    async def serve(reader, writer):
        device.writers.append(writer)
        decoder = Decoder()
        while data := await reader.read(999):
            for command in decoder.feed(data):
                device.commands.append(command.code)
                writer.write(replies.get(command.code, b""))

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        device.port = server.sockets[0].getsockname()[1]
        yield device
        for writer in device.writers:
            writer.transport.abort()
        await asyncio.sleep(0.01)
