"""Sockets and serial ports that come, go and misbehave."""

import asyncio
import contextlib
import os
import random
import socket

from py1815 import link

from controller.dnp3 import OutstationServer, Serial, Tcp
from tests.support import own_port, until

HOST = "127.0.0.1"
READ = link.build(0xC4, 10, 1, bytes.fromhex("c0c1010102000000"))
OFF, ON = (bytes.fromhex(f"0102000000{flags}") for flags in ("01", "81"))


def serve(server, line):
    return server.serve(line, 10, binaries={0: False}, unsolicited=False, silent_s=30)


async def polled(reader, writer):
    writer.write(READ)
    return link.parse(await reader.readexactly(link.frame_size(11))).payload[5:]


@contextlib.asynccontextmanager
async def connection(line):
    reader, writer = await asyncio.open_connection(HOST, line.port)
    with contextlib.closing(writer):
        yield reader, writer


async def test_a_new_master_displaces_the_last_and_must_read_for_itself():
    line = Tcp(HOST, own_port())
    with OutstationServer() as server:
        serve(server, line)
        async with connection(line) as first:
            assert await polled(*first) == OFF
            assert server.has_master(line)
            async with connection(line) as second:
                assert await first[0].read() == b""
                assert not server.has_master(line)
                assert await polled(*second) == OFF
                assert server.has_master(line)
        await until(lambda: not server.has_master(line))


async def test_noise_neither_ends_the_connection_nor_fills_the_log(caplog):
    line, chance = Tcp(HOST, own_port()), random.Random(1)
    with OutstationServer() as server:
        serve(server, line)
        async with connection(line) as (reader, writer):
            for _ in range(300):
                damaged = bytearray(READ)
                damaged[chance.randrange(len(READ))] ^= 1 << chance.randrange(8)
                writer.write(chance.randbytes(20) + damaged + link.build(0xC4, 10, 2, b"another master"))
            assert await polled(reader, writer) == OFF
    assert len(caplog.records) <= 1


async def test_a_burst_of_requests_does_not_hold_the_loop():
    line, turns = Tcp(HOST, own_port()), 0
    with OutstationServer() as server:
        serve(server, line)
        async with connection(line) as (reader, writer):
            writer.write(READ * 2000)
            answered = asyncio.create_task(reader.readexactly(2000 * link.frame_size(11)))
            while not answered.done():
                turns += 1
                await asyncio.sleep(0)
            answered.result()
    assert turns > 100


async def test_another_thread_may_update_and_close():
    line = Tcp(HOST, own_port())
    table = serve(server := OutstationServer(), line)
    async with connection(line) as master:
        await asyncio.to_thread(table.update, {0: True})
        assert await polled(*master) == ON
        await asyncio.to_thread(server.close)
        assert await master[0].read() == b""


async def test_its_port_is_free_as_soon_as_it_closes():
    line = Tcp(HOST, own_port())
    for turns in range(5):
        with OutstationServer() as server:
            serve(server, line)
            for _ in range(turns):
                await asyncio.sleep(0)
    with OutstationServer() as server:
        serve(server, line)
        async with connection(line) as master:
            assert await polled(*master) == OFF


def test_it_may_outlive_its_loop():
    line = Tcp(HOST, own_port())

    async def run():
        table = serve(server, line)
        async with connection(line) as master:
            assert await polled(*master) == OFF
        return table

    with OutstationServer() as server:
        asyncio.run(run()).update({0: True})
        assert not server.has_master(line)
    socket.create_server((HOST, line.port)).close()


async def test_a_serial_port_that_is_unplugged_is_opened_again(tmp_path):
    def plug():
        far, near = os.openpty()
        (tmp_path / "tty").symlink_to(os.ttyname(near))
        os.close(near)
        return far

    line, far = Serial(str(tmp_path / "tty")), plug()
    with OutstationServer() as server:
        server.serve(line, 10, binaries={0: False}, unsolicited=False)
        (tmp_path / "tty").unlink()
        os.close(far)
        await until(lambda: not server.has_master(line))
        far = plug()
        await until(lambda: server.has_master(line))
        os.write(far, READ)
        assert OFF in await asyncio.to_thread(os.read, far, 100)
    os.close(far)
