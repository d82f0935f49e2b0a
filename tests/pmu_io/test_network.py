"""The client and the server on loopback, with each other and with scripted peers."""

import asyncio
import socket
from dataclasses import replace

import pytest

from pmu_io import (
    Block,
    Client,
    Command,
    CommandCode,
    Config,
    DataEncoder,
    Decoder,
    Header,
    PhasorChannel,
    Server,
    Tcp,
    encode,
    transport_for,
)
from pmu_io.outlet import MAX_BACKLOG_BYTES
from tests.pmu_io.peers import PATIENT, scripted, watching
from tests.pmu_io.samples import BLOCK, CONFIG, PMU, T0, rich_block, rich_pmu, stream
from tests.support import own_port, until
from userfiles.errors import InputError

STOP, START, CFG2, CFG3 = CommandCode.STOP, CommandCode.START, CommandCode.SEND_CFG2, CommandCode.SEND_CFG3
HEAD, FRAMES = stream(30)


async def test_several_clients_and_a_restart_of_the_server():
    async with (
        Server(CONFIG, port=own_port()) as server,
        watching(server.port) as a,
        watching(server.port) as b,
    ):
        for count in (1, 2):
            await until(lambda: server.streaming_clients == 2)
            server.publish(T0 + count, [BLOCK])
            await until(lambda count=count: len(a.frames) == len(b.frames) == count)
            await server.close()
            await until(lambda: a.states[-1] == (False, "cannot connect: Connection refused"))
            await server.start()
        assert [frame.blocks() for frame in a.frames] == [[BLOCK]] * 2
        assert (a.configs, a.client.statistics.connections) == ([CONFIG] * 2, 2)


async def test_handshake_with_a_device_that_is_already_talking():
    replies = {STOP: FRAMES[0][7:] + FRAMES[1], CFG2: FRAMES[2] + HEAD, START: FRAMES[3]}
    async with scripted(replies) as device, watching(device.port) as seen:
        await until(lambda: seen.frames)
        assert device.commands == [STOP, CFG2, START]
        assert ([frame.raw for frame in seen.frames], seen.states) == (
            [FRAMES[3]],
            [(True, "receiving data")],
        )


async def test_each_frame_of_a_backlog_says_how_late_it_is():
    damaged = FRAMES[0][:-2] + b"\0\0"
    async with (
        scripted({CFG2: HEAD, START: damaged + b"".join(FRAMES)}) as device,
        watching(device.port) as seen,
    ):
        await until(lambda: len(seen.frames) == 30)
        assert [frame.late_s for frame in seen.frames] == pytest.approx(
            [n / 60 for n in range(29, -1, -1)], abs=1e-5
        )
        assert seen.client.statistics.bad_crcs == 1


async def test_a_silent_link_is_given_up_and_opened_again():
    timeouts = replace(PATIENT, silence_s=0.1)
    async with (
        scripted({CFG2: HEAD, START: FRAMES[0]}) as device,
        watching(device.port, timeouts=timeouts) as seen,
    ):
        await until(lambda: len(seen.frames) >= 2)
        assert (False, "no data for 0.1 s") in seen.states
        assert len(device.writers) >= 2


async def test_a_wrong_id_code_is_explained():
    timeouts = replace(PATIENT, config_s=0.1)
    async with scripted({CFG2: HEAD, START: FRAMES[0]}) as device, watching(device.port, 5, timeouts) as seen:
        await until(
            lambda: (
                (False, "no configuration for ID code 5 in 0.1 s; the device sends ID code 18") in seen.states
            )
        )
        assert seen.configs == seen.frames == []


async def test_cfg3_falls_back_to_cfg2():
    timeouts = replace(PATIENT, config_s=0.2)
    async with (
        scripted({CFG2: HEAD, START: FRAMES[0]}) as device,
        watching(device.port, 18, timeouts, prefer_cfg3=True) as seen,
    ):
        await until(lambda: seen.frames)
        assert device.commands[-4:] == [STOP, CFG3, CFG2, START]


@pytest.mark.parametrize(("before", "after", "pmus"), [(0x400, 0, 1), (0, 0, 2)])
async def test_a_changed_configuration_is_fetched_before_its_data_is_used(before, after, pmus):
    new = replace(CONFIG, pmus=(replace(PMU, polar=False),) * pmus)
    changed = DataEncoder(new).encode(T0 + 1, [Block(60, (3 + 4j,), stat=after)] * pmus)
    replies = {CFG2: HEAD, START: DataEncoder(CONFIG).encode(T0, [BLOCK._replace(stat=before)])}
    async with scripted(replies) as device, watching(device.port) as seen:
        await until(lambda: seen.frames)
        replies[CFG2] = encode(new) + changed
        device.writers[0].write(changed * 3)
        await until(lambda: len(seen.frames) > 1)
        assert [frame.phasor(0, 0) for frame in seen.frames] == [200_000, 3 + 4j]
        assert (seen.configs, device.commands) == ([CONFIG, new], [STOP, CFG2, START, CFG2])


async def test_an_announced_change_withholds_nothing_and_is_asked_about():
    announced = DataEncoder(CONFIG).encode(T0 + 1, [BLOCK._replace(stat=0x400)])
    replies = {CFG2: HEAD, START: FRAMES[0]}
    async with scripted(replies) as device, watching(device.port) as seen:
        await until(lambda: seen.frames)
        del replies[CFG2]
        device.writers[0].write(announced * 3)
        await until(lambda: len(seen.frames) == 4 and device.commands == [STOP, CFG2, START, CFG2])


async def test_an_unanswered_request_for_the_configuration_is_repeated():
    replies, timeouts = {START: FRAMES[0]}, replace(PATIENT, repeat_s=0.02)
    async with scripted(replies) as device, watching(device.port, timeouts=timeouts) as seen:
        await until(lambda: device.commands.count(CFG2) >= 2)
        replies[CFG2] = HEAD
        await until(lambda: seen.frames)
        asked = device.commands.count(CFG2)
        await asyncio.sleep(0.1)
        assert (len(device.writers), device.commands.count(CFG2)) == (1, asked)


async def test_a_failing_callback_does_not_stop_the_stream(caplog):
    async with (
        scripted({CFG2: HEAD, START: b"".join(FRAMES)}) as device,
        watching(device.port, on_data=lambda *_: 1 / 0) as seen,
    ):
        await until(lambda: caplog.text.count("A PMU callback failed") == 30)
        assert seen.client.connected


async def test_retries_back_off_to_a_limit(monkeypatch):
    pauses = []

    async def sleep(delay_s):
        pauses.append(delay_s)
        if len(pauses) == 8:
            raise asyncio.CancelledError

    class Refusing:
        async def open(self, receiver):
            raise ConnectionRefusedError

    monkeypatch.setattr(asyncio, "sleep", sleep)
    with pytest.raises(asyncio.CancelledError):
        await Client(Refusing(), 1, on_data=print).run()
    assert pauses == pytest.approx([0.1, 0.2, 0.4, 0.8, 1.6, 2, 2, 2], rel=0.25)


async def test_reconfiguring_the_server_reaches_a_streaming_client():
    new = replace(CONFIG, pmus=(PMU, PMU))
    async with Server(CONFIG, port=0) as server, watching(server.port) as seen:
        await until(lambda: server.streaming_clients)
        server.publish(T0, [BLOCK])
        server.reconfigure(new)
        server.publish(T0 + 1, [BLOCK, BLOCK])
        await until(lambda: len(seen.frames) == 2)
        assert [frame.config for frame in seen.frames] == seen.configs == [CONFIG, new]


@pytest.mark.parametrize("kind", [2, 3])
async def test_cfg3_from_the_server_scales_its_data_rightly(kind):
    config = Config(18, (rich_pmu(15), rich_pmu(0)), 60, kind=kind)
    async with Server(config, port=0) as server, watching(server.port, prefer_cfg3=True) as seen:
        await until(lambda: server.streaming_clients)
        server.publish(T0, [rich_block()] * 2)
        (frame,) = await until(lambda: seen.frames)
        assert frame.config.kind == 3
        assert [frame.phasor(n, 0) for n in (0, 1)] == pytest.approx([rich_block().phasors[0]] * 2, rel=1e-4)


async def test_the_server_answers_only_its_own_commands():
    async with Server(CONFIG, port=0, header="hello") as server:
        reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
        commands = [Command(9, CFG2), *(Command(18, code) for code in (START, 999, STOP, 4, 5, 6, 3))]
        writer.write(b"noise" + b"".join(map(encode, commands)))
        decoder, events = Decoder(), []
        while not (events and isinstance(events[-1], Header)):
            events += decoder.feed(await reader.read(999))
        writer.close()
        assert events[:-1] == [replace(CONFIG, kind=kind) for kind in (1, 2, 3)]
        assert (events[-1].text, server.streaming_clients) == ("hello", 0)


async def test_a_client_that_never_reads_costs_bounded_memory_and_starves_nobody():
    config = replace(CONFIG, pmus=(replace(PMU, phasors=(PhasorChannel("V"),) * 1000),))
    async with Server(config, port=0) as server, watching(server.port) as seen:
        with socket.socket() as stuck:
            stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            stuck.connect(("127.0.0.1", server.port))
            stuck.send(encode(Command(18, START)))
            await until(lambda: server.streaming_clients == 2)
            for n in range(80):
                server.publish(T0 + n / 60, [Block(60, (1j,) * 1000)])
                await until(lambda n=n: len(seen.frames) == n + 1)
            assert server.dropped_frames > 0
            assert max(peer.link.get_write_buffer_size() for peer in server._peers) < MAX_BACKLOG_BYTES + 8100


def test_urls():
    assert transport_for("tcp://[::1]:5000") == Tcp("::1", 5000)
    assert transport_for("tcp://localhost") == Tcp("localhost", 4712)
    for url in (
        "localhost:4712",
        "http://localhost",
        "tcp://",
        "tcp://localhost:99999",
        "tcp://a..b:1",
        "tcp://[",
    ):
        with pytest.raises(InputError):
            transport_for(url)
