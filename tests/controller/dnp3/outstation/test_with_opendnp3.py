"""Our outstation under the master of opendnp3, and tshark's reading of their exchange."""

import asyncio
import contextlib
import subprocess
import time

import pytest
import trustme

from controller.dnp3 import ControlCode, OutstationServer, Serial, Tcp, Tls
from tests.pmu_io.test_transports import null_modem
from tests.support import own_port, system_tool, until

opendnp3 = pytest.importorskip("opendnp3", reason="yadnp3, the DNP3 test peer, has no wheel for this machine")
HOST = "127.0.0.1"
ON, OFF = opendnp3.DoubleBit.DETERMINED_ON, opendnp3.DoubleBit.DETERMINED_OFF
POINTS = {"binaries": {0: False, 1: True}, "double_bits": {0: True, 1: False}, "analogs": {1: 640_000}}


class Seen(opendnp3.ISOEHandler):
    def __init__(self):
        super().__init__()
        self.values, self.times_ms = {}, []

    def BeginFragment(self, _info):
        pass

    def EndFragment(self, _info):
        pass

    def Process(self, header, items):
        for item in items:
            kind = type(item).__name__.removeprefix("Indexed").removesuffix("BitBinary")
            if header.isEventVariation:
                self.times_ms.append(item.value.time.value)
            self.values[kind, item.index] = item.value.value if item.value.flags.value & 1 else None


def tls_files(folder, authority, name, peer_name):
    tls = Tls(folder / "ca.pem", folder / f"{name}.pem", folder / f"{name}.key", peer_name)
    own = authority.issue_cert(name)
    authority.cert_pem.write_to_path(tls.ca)
    own.cert_chain_pems[0].write_to_path(tls.cert)
    own.private_key_pem.write_to_path(tls.key)
    return tls


@contextlib.contextmanager
def master_on(line):
    manager, seen, application = opendnp3.DNP3Manager(1, None), Seen(), opendnp3.IMasterApplication()
    common = "line", opendnp3.LogLevels.none(), opendnp3.ChannelRetry.Default()
    try:
        if isinstance(line, Serial):
            port = opendnp3.SerialSettings()
            port.deviceName, port.baud = line.device, line.baud
            channel = manager.AddSerial(*common, port, None)
        elif tls := line.tls:
            files = opendnp3.TLSConfig(str(tls.ca), str(tls.cert), str(tls.key))
            channel = manager.AddTLSClient(*common, [opendnp3.IPEndpoint(HOST, line.port)], HOST, files, None)
        else:
            channel = manager.AddTCPClient(*common, [opendnp3.IPEndpoint(HOST, line.port)], HOST, None)
        config = opendnp3.MasterStackConfig()
        config.link.LocalAddr, config.link.RemoteAddr = 1, 10
        master = channel.AddMaster("master", seen, application, config)
        master.Enable()
        yield master, seen
    finally:
        manager.Shutdown()


async def exchange(ours, theirs):
    """Start up, report changes unasked, and take one command of each kind."""
    operated, statuses = [], []
    with OutstationServer() as server:
        table = server.serve(
            ours,
            10,
            **POINTS,
            controls=[(1, ControlCode.TRIP)],
            on_operate=lambda *command: operated.append(command),
            silent_s=30,
        )
        assert not server.has_master(ours)
        with master_on(theirs) as (master, seen):
            await until(lambda: len(seen.values) == 6)
            assert [value for _, value in sorted(seen.values.items())] == [
                None,
                640_000,
                False,
                True,
                ON,
                OFF,
            ]
            assert server.has_master(ours)

            before_ms = time.time_ns() // 10**6
            table.update({0: True, 1: None}, {1: -5}, {0: False, 1: True})
            after_ms = time.time_ns() // 10**6
            await until(lambda: seen.values["Analog", 1] == -5 and seen.values["Double", 1] == ON)
            assert [value for _, value in sorted(seen.values.items())] == [None, -5, True, None, OFF, ON]
            assert [before_ms <= stamp <= after_ms for stamp in seen.times_ms] == [True] * 5

            trip = opendnp3.ControlRelayOutputBlock(
                opendnp3.OperationType.PULSE_ON, opendnp3.TripCloseCode.TRIP
            )
            for send, index in (
                (master.SelectAndOperate, 1),
                (master.DirectOperate, 1),
                (master.DirectOperate, 0),
            ):
                send(trip, index, lambda result: statuses.append(result.to_list()[0].status.name))
            await until(lambda: len(statuses) == 3)
            assert statuses == ["SUCCESS", "SUCCESS", "NOT_SUPPORTED"]
            assert operated == [(1, ControlCode.TRIP)] * 2


async def test_over_tcp():
    line = Tcp(HOST, own_port())
    await exchange(line, line)


async def test_over_tls(tmp_path):
    authority, port = trustme.CA(), own_port()
    ours, theirs = (tls_files(tmp_path, authority, *names) for names in (("rtu", "scada"), ("scada", "rtu")))
    await exchange(Tcp(HOST, port, ours), Tcp(HOST, port, theirs))


async def test_over_a_pseudo_terminal():
    with null_modem() as devices:
        await exchange(*(Serial(device, 115200) for device in devices))


@pytest.mark.parametrize(
    ("group", "variation"), [(1, 1), (1, 2), (3, 1), (3, 2), *((30, each) for each in range(1, 7))]
)
async def test_each_variation_of_a_table_of_many_fragments(group, variation):
    states = {index: index % 3 == 0 for index in range(2100)}
    expected = {
        1: {("Binary", index): state for index, state in states.items()},
        3: {("Double", index): ON if state else OFF for index, state in states.items()},
        30: {("Analog", index): -index for index in states},
    }[group]
    line, asked = Tcp(HOST, own_port()), Seen()
    with OutstationServer() as server:
        server.serve(
            line, 10, binaries=states, double_bits=states, analogs={index: -index for index in states}
        )
        with master_on(line) as (master, seen):
            await until(lambda: len(seen.values) == 3 * len(states))
            master.ScanRange(opendnp3.GroupVariationID(group, variation), 0, len(states) - 1, asked)
            await until(lambda: len(asked.values) == len(states))
    assert asked.values == expected


async def test_tshark_has_no_complaint(tmp_path):
    ours, tap, captured = Tcp(HOST, own_port()), Tcp(HOST, own_port()), []

    async def copy(reader, writer, direction):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            while data := await reader.read(4096):
                captured.append(f"{direction} 0000 {data.hex(' ')}\n")
                writer.write(data)

    async def relay(reader, writer):
        far_reader, far = await asyncio.open_connection(HOST, ours.port)
        await asyncio.gather(copy(reader, far, "I"), copy(far_reader, writer, "O"))

    async def run(tool, *arguments):
        command = [system_tool(tool), *arguments]
        return await asyncio.to_thread(subprocess.check_output, command, cwd=tmp_path, text=True)

    async with await asyncio.start_server(relay, HOST, tap.port):
        await exchange(ours, tap)
    (tmp_path / "hex").write_text("".join(captured))
    await run("text2pcap", "-D", "-T", "40000,20000", "hex", "pcap")
    fields = "-ednp3.al.obj", "-e_ws.expert.message", "-e_ws.malformed"
    rows = [row.split("\t") for row in (await run("tshark", "-nr", "pcap", "-Tfields", *fields)).splitlines()]
    objects = {each for row in rows for each in row[0].split(",")}
    assert objects >= {"0x0102", "0x0302", "0x1e01", "0x0202", "0x0402", "0x2003", "0x0c01"}
    *sound, refusal = rows
    assert [row for row in sound if any(row[1:])] == []
    assert refusal == ["0x0c01", "IIN Abnormality", ""]  # IIN2.2, which goes with a control that is not there
