"""Every transport, between the client and the virtual PMU or plain sockets, on loopback and ptys."""

import asyncio
import os
import socket
import tty
from contextlib import contextmanager
from dataclasses import replace

import pytest
import trustme

from pmu_io import Command, DataEncoder, Server, TlsFiles, check_url, encode, transport_for
from pmu_io.transport import Serial, SpontaneousUdp, TcpUdp, Udp
from tests.pmu_io.peers import PATIENT, scripted, watching
from tests.pmu_io.samples import BLOCK, CONFIG, PMU, T0, stream
from tests.support import own_port, until
from userfiles.errors import InputError

HEAD, FRAMES = stream(30)
START, CFG2 = 2, 5


def udp_socket(host="127.0.0.1"):
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.bind((host, 0))
    sock.setblocking(False)
    return sock


def free_udp_port():
    with udp_socket() as sock:
        return sock.getsockname()[1]


async def flowing(server, seen):
    """Publish until one more frame is through."""
    count = len(seen.frames)
    await until(
        lambda: server.publish(T0 + asyncio.get_running_loop().time() * 20, [BLOCK]) or seen.frames[count:]
    )
    assert seen.frames[-1].blocks() == [BLOCK]


async def sent_until(condition, sock, data, port):
    await until(lambda: sock.sendto(data, ("127.0.0.1", port)) and condition())


@pytest.fixture
def certificates(tmp_path):
    def files(label, issuer, trusted, name):
        ca, cert = tmp_path / f"{label}-ca.pem", tmp_path / f"{label}.pem"
        trusted.cert_pem.write_to_path(ca)
        issuer.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(cert)
        return TlsFiles(ca, cert, name="pmu.test")

    ours, other = trustme.CA(), trustme.CA()
    client = files("client", ours, ours, "controller.test")
    return {
        "device": files("device", ours, ours, "pmu.test"),
        "client": client,
        "wrong name": replace(client, name="other.test"),
        "host as name": replace(client, name=None),
        "wrong authority": files("doubter", ours, other, "controller.test"),
        "unknown client": files("stranger", other, ours, "controller.test"),
        "no certificate": replace(client, cert=None),
    }


@pytest.mark.parametrize(
    "form",
    [
        "tls://127.0.0.1:{port}",
        "udp://127.0.0.1:{port}",
        "udp://127.0.0.1:{port}?local_port={udp}",
        "tcp+udp://127.0.0.1:{port}?data_port={udp}",
        "udp-listen://127.0.0.1:{udp}?from=127.0.0.1",
    ],
)
async def test_data_flows_and_comes_back_after_the_device_restarts(form, certificates):
    device, client = (certificates["device"], certificates["client"]) if "tls" in form else (None, None)
    udp = free_udp_port()
    via = transport_for(form.format(port=own_port(), udp=udp), device, serving=True)
    async with Server(CONFIG, via=via) as server:
        transport = transport_for(form.format(port=server.port, udp=udp), client)
        async with watching(transport, timeouts=replace(PATIENT, config_s=0.3, silence_s=0.2)) as seen:
            await flowing(server, seen)
            await server.close()
            await until(lambda: not seen.client.connected)
            await server.start()
            await flowing(server, seen)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("wrong name", "certificate is refused: Hostname mismatch"),
        ("host as name", "certificate is refused: IP address mismatch"),
        ("wrong authority", "certificate is refused"),
        ("unknown client", ""),
        ("no certificate", ""),
    ],
)
async def test_tls_refuses_the_wrong_peer(certificates, case, words):
    via = transport_for("tls://127.0.0.1:0", certificates["device"], serving=True)
    async with (
        Server(CONFIG, via=via) as server,
        watching(transport_for(f"tls://127.0.0.1:{server.port}", certificates[case])) as seen,
    ):
        ((connected, reason), *_) = await until(lambda: seen.states)
        assert (connected, seen.configs) == (False, [])
        assert words in reason


def test_bad_tls_files_are_named(certificates, tmp_path):
    good, junk = certificates["client"], tmp_path / "junk.pem"
    junk.write_text("not a certificate")
    for key in ("ca", "cert", "key"):
        for path in (junk, tmp_path / "absent.pem"):
            with pytest.raises(InputError, match=path.name):
                transport_for("tls://localhost", replace(good, **{key: path}))
    with pytest.raises(InputError, match="only a tls://"):
        transport_for("tcp://localhost", good)


async def test_spontaneous_udp_hears_only_its_sender_and_waits_for_a_configuration():
    port = free_udp_port()
    with udp_socket() as device, udp_socket("127.0.0.2") as stranger:
        async with watching(SpontaneousUdp("127.0.0.1", port, "127.0.0.1")) as seen:
            await sent_until(lambda: seen.client.statistics.discarded_bytes, device, FRAMES[0], port)
            for sock, data in ((device, HEAD), (stranger, FRAMES[1]), (device, FRAMES[2])):
                sock.sendto(data, ("127.0.0.1", port))
            await until(lambda: seen.frames)
            assert [frame.raw for frame in seen.frames] == [FRAMES[2]]


async def test_spontaneous_udp_keeps_its_configuration_over_a_silence_but_not_over_a_change():
    port, timeouts = free_udp_port(), replace(PATIENT, silence_s=0.1)
    flagged = DataEncoder(CONFIG).encode(T0 + 9, [BLOCK._replace(stat=0x400)])
    new = replace(CONFIG, pmus=(replace(PMU, station="NEW"),))
    with udp_socket() as device:
        async with watching(SpontaneousUdp("127.0.0.1", port, "127.0.0.1"), timeouts=timeouts) as seen:
            await sent_until(lambda: seen.frames, device, HEAD + FRAMES[0], port)
            await until(lambda: not seen.client.connected)
            await sent_until(lambda: seen.frames[-1].raw == FRAMES[1], device, FRAMES[1], port)
            await sent_until(lambda: seen.frames[-1].raw == flagged, device, flagged, port)
            await sent_until(lambda: not seen.client.connected, device, FRAMES[2], port)
            await sent_until(lambda: seen.frames[-1].raw == FRAMES[2], device, encode(new) + FRAMES[2], port)
            assert {frame.config for frame in seen.frames if frame.raw == FRAMES[2]} == {new}


@pytest.mark.parametrize("between", [0, 1])
async def test_a_spontaneous_change_whose_configuration_came_first_withholds_nothing(between):
    port, new = free_udp_port(), replace(CONFIG, pmus=(replace(PMU, station="NEW"),))
    flagged = DataEncoder(CONFIG).encode(T0 + 9, [BLOCK._replace(stat=0x400)])
    with udp_socket() as device:
        async with watching(SpontaneousUdp("127.0.0.1", port, "127.0.0.1")) as seen:
            await sent_until(lambda: seen.frames, device, HEAD + FRAMES[0], port)
            device.sendto(flagged + encode(new) + flagged * between + FRAMES[1], ("127.0.0.1", port))
            await until(lambda: seen.frames[-1].raw == FRAMES[1])
            assert (seen.frames[-1].config, seen.states) == (new, [(True, "receiving data")])


async def test_several_pmus_send_to_one_port():
    port, other = free_udp_port(), replace(CONFIG, idcode=19)
    others = encode(other) + DataEncoder(other).encode(T0, [BLOCK])
    here, there = (SpontaneousUdp("127.0.0.1", port, sender) for sender in ("127.0.0.1", "127.0.0.2"))
    with udp_socket() as near, udp_socket("127.0.0.2") as far:
        async with watching(here) as a, watching(there) as b:
            async with watching(here, 19) as c:
                await sent_until(lambda: c.frames, near, others, port)
                await sent_until(lambda: a.frames, near, HEAD + FRAMES[0], port)
                await sent_until(lambda: b.frames, far, HEAD + FRAMES[1], port)
            assert [{frame.raw for frame in seen.frames} for seen in (a, b)] == [{FRAMES[0]}, {FRAMES[1]}]
            await sent_until(lambda: a.frames[-1].raw == FRAMES[2], near, FRAMES[2], port)
    await asyncio.sleep(0.01)
    with socket.socket(type=socket.SOCK_DGRAM) as after:
        after.bind(("127.0.0.1", port))  # the last to leave has closed it


@pytest.mark.parametrize("any_port", [0, 1])
async def test_commanded_udp_hears_only_its_device(any_port):
    with udp_socket() as device, udp_socket() as data_port, udp_socket("127.0.0.2") as stranger:
        url = f"udp://127.0.0.1:{device.getsockname()[1]}?any_port={any_port}"
        async with watching(transport_for(url)) as seen:
            _, client = await asyncio.get_running_loop().sock_recvfrom(device, 99)
            for sock, data in ((device, HEAD), (stranger, FRAMES[0]), (data_port, FRAMES[1])):
                sock.sendto(data, client)
            device.sendto(FRAMES[2], client)
            await until(lambda: seen.frames and seen.frames[-1].raw == FRAMES[2])
            assert [frame.raw for frame in seen.frames] == FRAMES[2 - any_port : 3]


async def test_the_virtual_pmu_obeys_only_its_udp_client():
    via = transport_for("udp://127.0.0.1:0?client=127.0.0.1", serving=True)
    with udp_socket() as client, udp_socket("127.0.0.2") as stranger:
        async with Server(CONFIG, via=via) as server:
            stranger.sendto(encode(Command(18, START)), ("127.0.0.1", server.port))
            client.sendto(encode(Command(18, CFG2)), ("127.0.0.1", server.port))
            await asyncio.get_running_loop().sock_recv(client, 999)
            assert server.streaming_clients == 0


async def test_a_datagram_does_not_break_a_configuration_that_is_half_way_over_tcp():
    port = free_udp_port()
    with udp_socket() as data, udp_socket("127.0.0.2") as stranger:
        async with (
            scripted({CFG2: HEAD[:30]}) as device,
            watching(TcpUdp("127.0.0.1", device.port, port)) as seen,
        ):
            await until(lambda: CFG2 in device.commands)
            await sent_until(lambda: seen.client.statistics.discarded_bytes > 99, data, FRAMES[0], port)
            device.writers[0].write(HEAD[30:])
            await until(lambda: START in device.commands)
            stranger.sendto(FRAMES[1], ("127.0.0.1", port))
            await sent_until(lambda: seen.frames and seen.frames[-1].raw == FRAMES[2], data, FRAMES[2], port)
            assert FRAMES[1] not in [frame.raw for frame in seen.frames]


@contextmanager
def null_modem():
    """Two ptys joined back to back."""
    loop, (a, b) = asyncio.get_running_loop(), (os.openpty(), os.openpty())
    for (master, slave), (other, _) in ((a, b), (b, a)):
        tty.setraw(slave)
        loop.add_reader(master, lambda master=master, other=other: os.write(other, os.read(master, 7)))
    try:
        yield os.ttyname(a[1]), os.ttyname(b[1])
    finally:
        for master, slave in (a, b):
            loop.remove_reader(master)
            os.close(master)
            os.close(slave)


async def test_serial_flows_and_comes_back_after_a_silence():
    timeouts = replace(PATIENT, config_s=0.5, silence_s=0.2)
    with null_modem() as (ours, theirs):
        async with (
            Server(CONFIG, via=Serial(theirs)) as server,
            watching(transport_for(f"serial://{ours}?baud=57600"), timeouts=timeouts) as seen,
        ):
            await flowing(server, seen)
            await until(lambda: not seen.client.connected)
            await flowing(server, seen)


async def test_a_missing_serial_port_is_explained(tmp_path):
    async with watching(Serial(str(tmp_path / "ttyNONE"))) as seen:
        assert "No such file" in (await until(lambda: seen.states))[0][1]


@pytest.mark.parametrize(
    ("url", "transport"),
    [
        ("UDP://localhost", Udp("localhost", 4713)),
        ("udp-listen://[::]:5000?from=[::1]", SpontaneousUdp("::", 5000, "::1")),
        ("tcp+udp://localhost?data_port=5000", TcpUdp("localhost", 4712, 5000)),
        ("serial:///dev/ttyS0?baud=9600&parity=e&stop_bits=2", Serial("/dev/ttyS0", 9600, "E", 2)),
        ("serial://COM3", Serial("COM3")),
    ],
)
def test_urls(url, transport):
    assert transport_for(url) == transport


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("udp-listen://localhost:5000", "sender is missing"),
        ("udp-listen://239.1.1.1:5000?from=localhost", "multicast"),
        ("tcp+udp://localhost", "data_port is missing"),
        ("tls://localhost:0", "port is 0"),
        ("tcp://local host", "not a host"),
        ("tcp://localhost?baud=1", "'baud' is unknown"),
        ("serial://dev/ttyS0", "no device"),
        ("serial:///dev/ttyS0?baud=fast", "baud cannot be 'fast'"),
        ("serial:///dev/ttyS0?baud=300&baud=600", "twice"),
    ],
)
def test_bad_urls_are_explained(url, words):
    with pytest.raises(InputError, match=words):
        check_url(url)
