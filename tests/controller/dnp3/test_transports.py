"""Both roles against py1815, over TCP, TLS and a serial line."""

import asyncio
import contextlib
import os
import ssl
import tty
from dataclasses import replace
from datetime import datetime

import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from py1815.master.api import Outstation
from py1815.master.tasks import Tasks

from controller.dnp3 import ControlCode, Master, Outcome, OutstationServer, Serial, Timing, Tls
from controller.dnp3.certificates import carries_name
from tests.controller.dnp3.peers import ADDRESS, HOST, Rtu, Watched, free_line, load, status
from tests.support import until
from userfiles.errors import InputError

NO_POLLS = Timing(response_s=30, send_within_s=30, poll_s=600, reconnect_max_s=0.1)


class Authority:
    def __init__(self, folder):
        self._ca, self._folder = trustme.CA(), folder

    def files(self, own_name, peer_name):
        tls = Tls(*(self._folder / name for name in ("ca.pem", "us.pem", "us.key")), peer_name)
        own = self._ca.issue_cert(own_name)
        self._ca.cert_pem.write_to_path(tls.ca)
        own.cert_chain_pems[0].write_to_path(tls.cert)
        own.private_key_pem.write_to_path(tls.key)
        return tls

    def context(self, protocol, name, issuer=None):
        context = ssl.SSLContext(protocol)
        context.verify_mode = ssl.CERT_REQUIRED
        self._ca.configure_trust(context)
        if name:
            (issuer or self._ca).issue_cert(name, common_name=name).configure_cert(context)
        return context


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path)


@contextlib.asynccontextmanager
async def serial_port():
    """A pty whose far end is wired to whoever connects to its TCP port, or to the port given to `plug`."""
    far, near = os.openpty()
    tty.setraw(near)
    loop, tasks = asyncio.get_running_loop(), []

    async def relay(reader, writer):
        loop.add_reader(far, lambda: writer.write(os.read(far, 4096)))
        with contextlib.closing(writer):
            while data := await reader.read(4096):
                os.write(far, data)

    def start(*streams):
        tasks.append(asyncio.create_task(relay(*streams)))

    async def plug(port):
        start(*await asyncio.open_connection(HOST, port))

    async with await asyncio.start_server(start, HOST, 0) as server:
        try:
            yield Serial(os.ttyname(near), 19200, stop_bits=2), server.sockets[0].getsockname()[1], plug
        finally:
            loop.remove_reader(far)
            for task in tasks:
                task.cancel()
            os.close(far)
            os.close(near)


@pytest.mark.parametrize("transport", ["tcp", "tls", "serial"])
async def test_our_master_with_their_outstation(transport, authority):
    rtu = Rtu(unsolicited=True)
    line = rtu.line
    async with contextlib.AsyncExitStack() as stack:
        if transport == "tls":
            line = replace(line, tls=authority.files("gridshed", "rtu.example"))
            await rtu.start(authority.context(ssl.PROTOCOL_TLS_SERVER, "rtu.example"), "gridshed")
        else:
            await rtu.start()
        stack.push_async_callback(rtu.stop)
        if transport == "serial":
            line, _, plug = await stack.enter_async_context(serial_port())
            await plug(rtu.line.port)
        link = await Watched(stack.enter_context(Master()), line, NO_POLLS).up()
        rtu.open_by_hand(3)
        await until(lambda: link.values[status(3)] is False)
        assert (await link.operate(1)).outcome is Outcome.ACCEPTED
        await until(lambda: link.values[status(1)] is False and link.values[load(1)] == 0)
        assert rtu.commands == [("select", 1, 0x81), ("operate", 1, 0x81)]


async def test_events_flow_again_after_a_restart_that_a_serial_line_hides():
    rtu = Rtu(unsolicited=True)
    await rtu.start()
    async with serial_port() as (line, _, plug):
        await plug(rtu.line.port)
        with Master() as master:
            link = await Watched(master, line, NO_POLLS).up()
            await rtu.stop()
            rtu.closed[2] = False
            await rtu.start()
            await plug(rtu.line.port)
            await until(lambda: link.values[status(2)] is False)
            rtu.open_by_hand(3)
            await until(lambda: link.values[status(3)] is False)
            assert link.links == [True]
    await rtu.stop()


def their_master(port, **options):
    tasks = Tasks(write_time=False, enable_unsolicited=(1, 2, 3))
    return Outstation(
        "ours", host=HOST, port=port, outstation_address=ADDRESS, tasks=tasks, reconnect=None, **options
    )


@pytest.mark.parametrize("transport", ["tcp", "tls", "serial"])
async def test_our_outstation_with_their_master(transport, authority):
    line, options, operated = free_line(), {}, []
    port = line.port
    async with contextlib.AsyncExitStack() as stack:
        if transport == "tls":
            line = replace(line, tls=authority.files(HOST, "scada"))
            options = {"tls": authority.context(ssl.PROTOCOL_TLS_CLIENT, "scada")}
        elif transport == "serial":
            line, port, _ = await stack.enter_async_context(serial_port())
        table = stack.enter_context(OutstationServer()).serve(
            line,
            ADDRESS,
            binaries={0: False, 1: True},
            analogs={1: 640_000},
            controls=[(1, ControlCode.TRIP)],
            on_operate=lambda *command: operated.append(command),
        )
        master = their_master(port, **options)
        await master.connect()
        stack.push_async_callback(master.close)
        await master.idle()
        poll = await master.scan("class0")
        assert poll.complete
        assert poll.undecoded == ()
        assert {each.group for each in poll.objects} == {1, 30}
        assert (master.store.binary_input(1).value, master.store.analog_input(1).value) == (True, 640_000)

        table.update({0: True}, {1: 0})
        await until(lambda: sum(len(each.objects) for each in master.unsolicited) == 2)
        assert (master.store.binary_input(0).value, master.store.analog_input(1).value) == (True, 0)
        assert (await master.operate(binary_outputs={1: "trip"}, mode="select")).accepted
        assert await until(lambda: operated) == [(1, ControlCode.TRIP)]


IMPOSTORS = [("other.example", None, "is not for"), ("peer.example", trustme.CA(), "not signed by")]


@pytest.mark.parametrize(("name", "issuer", "why"), IMPOSTORS)
async def test_our_master_refuses_the_wrong_outstation(authority, caplog, name, issuer, why):
    rtu = Rtu()
    await rtu.start(authority.context(ssl.PROTOCOL_TLS_SERVER, name, issuer), "gridshed")
    with Master() as master:
        link = Watched(master, replace(rtu.line, tls=authority.files("gridshed", "peer.example")), NO_POLLS)
        await until(lambda: why in caplog.text)
        assert (await link.operate(0)).outcome is Outcome.NOT_SENT
        assert (link.links, rtu.commands) == ([], [])
    await rtu.stop()


@pytest.mark.parametrize(("name", "issuer", "why"), [IMPOSTORS[0], (*IMPOSTORS[1][:2], ""), (None, None, "")])
async def test_our_outstation_refuses_the_wrong_master(authority, caplog, name, issuer, why):
    line = replace(free_line(), tls=authority.files(HOST, "peer.example"))
    with OutstationServer() as server:
        server.serve(line, ADDRESS, binaries={0: True})
        master = their_master(line.port, tls=authority.context(ssl.PROTOCOL_TLS_CLIENT, name, issuer))
        with contextlib.suppress(OSError):  # under TLS 1.3 a client learns of it after the handshake
            await master.connect()
        await until(lambda: not master.connected)
        await master.close()
        assert len(master.store) == 0
        assert why in caplog.text
        for _ in range(2):  # the right one gets in, and again after it has left
            master = their_master(line.port, tls=authority.context(ssl.PROTOCOL_TLS_CLIENT, "peer.example"))
            await master.connect()
            assert (await master.scan("class0")).complete
            await master.close()


def test_the_common_name_counts_only_without_alternative_names():
    def der(pem):
        return ssl.PEM_cert_to_DER_cert(pem.bytes().decode())

    issued = trustme.CA().issue_cert("RTU.example", "::1", "*.wild.example", common_name="common")
    named = der(issued.cert_chain_pems[0])
    key = ec.generate_private_key(ec.SECP256R1())
    name, day = x509.Name.from_rfc4514_string("CN=common"), datetime(2025, 1, 1)
    plain = x509.CertificateBuilder(name, name, key.public_key(), 1, day, day).sign(key, hashes.SHA256())
    assert all(carries_name(named, name) for name in ("rtu.example", "0:0::1"))
    assert not any(carries_name(named, name) for name in ("common", "rtu", "a.wild.example"))
    assert carries_name(plain.public_bytes(serialization.Encoding.DER), "common")
    assert not carries_name(named[:-9], "rtu.example")


def locked(pem):
    key = serialization.load_pem_private_key(pem, None)
    lock = serialization.BestAvailableEncryption(b"secret")
    return key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, lock)


@pytest.mark.parametrize(
    ("file", "spoil", "message"),
    [
        ("ca", None, "ca.pem: cannot be read"),
        ("key", None, "us.key: cannot be read"),
        ("cert", lambda pem: pem[:200], "us.pem: is not a certificate"),
        ("key", lambda _: trustme.CA().private_key_pem.bytes(), "us.key: is not a usable PEM private key"),
        ("key", locked, "us.key: has a passphrase"),
    ],
)
async def test_a_bad_file_is_named(authority, file, spoil, message):
    line = replace(free_line(), tls=authority.files("gridshed", "peer"))
    path = getattr(line.tls, file)
    path.write_bytes(spoil(path.read_bytes())) if spoil else path.unlink()
    with Master() as master, pytest.raises(InputError, match=message):
        Watched(master, line, NO_POLLS)
    with OutstationServer() as server, pytest.raises(InputError, match=message):
        server.serve(line, ADDRESS, binaries={})
