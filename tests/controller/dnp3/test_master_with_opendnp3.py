"""Our master with the outstation of opendnp3, and tshark's reading of their exchange."""

import asyncio
import contextlib
import subprocess
from dataclasses import replace
from types import SimpleNamespace

import pytest
import trustme

from controller.dnp3 import Command, Master, Outcome, Point, PointKind, Serial, Timing
from tests.controller.dnp3.outstation.test_with_opendnp3 import opendnp3, tls_files
from tests.controller.dnp3.peers import ADDRESS, Watched, Wire, free_line, load, status
from tests.pmu_io.test_transports import null_modem
from tests.support import system_tool, until

NO_POLLS = Timing(response_s=30, send_within_s=30, poll_s=600, reconnect_max_s=0.1)
BREAKERS = 20
ON, OFF = opendnp3.DoubleBit.DETERMINED_ON, opendnp3.DoubleBit.DETERMINED_OFF


def double(index):
    return Point(PointKind.DOUBLE_BIT, index)


class Relays(opendnp3.ICommandHandler):
    def __init__(self):
        super().__init__()
        self.requests = []

    def Begin(self):
        self.requests.append([])

    def End(self):
        pass

    def Select(self, _command, _index):
        return opendnp3.CommandStatus.SUCCESS

    def Operate(self, command, index, _updates, _kind):
        self.requests[-1].append((index, command.tcc.name))
        return opendnp3.CommandStatus.SUCCESS


@contextlib.contextmanager
def outstation_on(line, size=BREAKERS):
    """It has every type of point, and sends them with any flags."""
    manager, common = opendnp3.DNP3Manager(1), ("line", opendnp3.LogLevels.none())
    try:
        if isinstance(line, Serial):
            port = opendnp3.SerialSettings()
            port.deviceName, port.baud = line.device, line.baud
            channel = manager.AddSerial(*common, opendnp3.ChannelRetry.Default(), port, None)
        else:
            common += opendnp3.ServerAcceptMode.CloseExisting, opendnp3.IPEndpoint(line.host, line.port)
            if tls := line.tls:
                files = opendnp3.TLSConfig(str(tls.ca), str(tls.cert), str(tls.key))
                channel = manager.AddTLSServer(*common, files, None)
            else:
                channel = manager.AddTCPServer(*common, None)
        config = opendnp3.OutstationStackConfig(opendnp3.DatabaseConfig(size))
        config.link.LocalAddr, config.link.RemoteAddr = ADDRESS, 1
        config.outstation.eventBufferConfig = opendnp3.EventBufferConfig.AllTypes(100)
        config.outstation.params.allowUnsolicited = True
        handlers = Relays(), opendnp3.IOutstationApplication()
        outstation = channel.AddOutstation("rtu", *handlers, config)

        def show(kind, value, flags=1, index=0):
            builder, measurement = opendnp3.UpdateBuilder(), kind(value)
            measurement.flags = opendnp3.Flags(
                measurement.flags.value & 0xC0 | flags
            )  # the top bits are state
            builder.Update(measurement, index)
            outstation.Apply(builder.Build())

        def move(index, closed):
            show(opendnp3.Binary, closed, index=index)
            show(opendnp3.DoubleBitBinary, ON if closed else OFF, index=index)

        for index in range(size):
            move(index, True)
        outstation.Enable()
        yield SimpleNamespace(show=show, move=move, requests=handlers[0].requests)
    finally:
        manager.Shutdown()


async def exchange(line, rtu, select):
    """Start up, hear of a breaker opened by hand with no poll, and trip twenty at once."""
    points, replies = [kind(index) for kind in (status, double) for index in range(BREAKERS)], []
    with Master() as master:
        link = await Watched(master, line, NO_POLLS, points=points, select=select).up()
        await until(lambda: all(link.values.get(point) for point in points))
        rtu.move(3, False)
        await until(lambda: link.values[status(3)] is False and link.values[double(3)] is False)
        link.session.operate_all([Command(index, replies.append) for index in range(BREAKERS)])
        await until(lambda: len(replies) == BREAKERS)
        assert {reply.outcome for reply in replies} == {Outcome.ACCEPTED}
        assert rtu.requests == [[]] * select + [[(index, "TRIP") for index in range(BREAKERS)]]
        for index in range(BREAKERS):
            rtu.move(index, False)
        await until(lambda: all(link.values[point] is False for point in points))
        assert link.links == [True]


@pytest.mark.parametrize("select", [True, False])
@pytest.mark.parametrize("transport", ["tcp", "tls", "serial"])
async def test_status_and_trips(transport, select, tmp_path):
    ours = theirs = free_line()
    with contextlib.ExitStack() as stack:
        if transport == "tls":
            authority = trustme.CA()
            ours = replace(ours, tls=tls_files(tmp_path, authority, "gridshed", "rtu"))
            theirs = replace(theirs, tls=tls_files(tmp_path, authority, "rtu", "gridshed"))
        elif transport == "serial":
            ours, theirs = map(Serial, stack.enter_context(null_modem()))
        await exchange(ours, stack.enter_context(outstation_on(theirs)), select)


async def test_class_0_in_many_fragments_and_with_every_type_of_point_is_read(caplog):
    """No range reaches the missing point, so each kind of read is tried."""
    with outstation_on(line := free_line(), size=400) as rtu, Master() as master:
        async with Wire(line) as wire:
            link = await Watched(
                master, wire.line, NO_POLLS, points=[status(0), double(399), status(500)]
            ).up()
            assert (
                any(b"\x3c\x01\x06" in data for data in wire.sent)
                and sum(len(data) for _, data in wire.both) > 10_000
            )
            assert (link.values[double(399)], status(500) in link.values) == (True, False)
            assert (await link.operate(300)).outcome is Outcome.ACCEPTED
            assert rtu.requests[-1] == [(300, "TRIP")] and "skipped" not in caplog.text


@pytest.fixture
async def master():
    with Master() as master:
        yield master


@pytest.fixture
def bare():
    with outstation_on(line := free_line(), size=1) as rtu:
        yield SimpleNamespace(line=line, show=rtu.show)


async def test_a_flagged_or_travelling_input_is_unknown(bare, master):
    opendnp3 = pytest.importorskip("opendnp3")
    bits = opendnp3.DoubleBit
    link = Watched(master, bare.line, Timing(30, 30, 0.01), points=[status(0), load(0), double(0)])
    binary, analog, two = opendnp3.Binary, opendnp3.Analog, opendnp3.DoubleBitBinary
    for point, kind, good, expected, doubtful in [
        (status(0), binary, False, False, [(False, flags) for flags in (0x00, 0x03, 0x05, 0x21)]),
        (load(0), analog, 7, 7, [(7, flags) for flags in (0x00, 0x03, 0x05, 0x21, 0x41)]),
        (double(0), two, bits.DETERMINED_ON, True, [(bits.INTERMEDIATE, 1), (bits.INDETERMINATE, 1)]),
        (double(0), two, bits.DETERMINED_OFF, False, [(bits.DETERMINED_OFF, 0)]),
    ]:
        for value, flags in doubtful:
            bare.show(kind, good, 1)
            await until(lambda point=point, expected=expected: link.values.get(point) == expected)
            bare.show(kind, value, flags)
            await until(lambda point=point: link.values[point] is None)


async def test_tshark_reads_the_whole_exchange_without_complaint(tmp_path):
    with outstation_on(line := free_line()) as rtu:
        async with Wire(line) as wire:
            await exchange(wire.line, rtu, select=True)
    (tmp_path / "hex").write_text("".join(f"{way} 0000 {data.hex(' ')}\n" for way, data in wire.both))

    def run(tool, *arguments):
        return subprocess.check_output([system_tool(tool), *arguments], cwd=tmp_path, text=True)

    def read():
        run("text2pcap", "-D", "-T", "40000,20000", "hex", "pcap")
        fields = ["dnp3.al.func", "_ws.expert.message", "_ws.malformed", "dnp3.ctl.trip", "dnp3.al.on_time"]
        return run("tshark", "-r", "pcap", "-T", "fields", *(f"-e{field}" for field in fields))

    rows = [row.split("\t") for row in (await asyncio.to_thread(read)).splitlines()]
    assert {code for row in rows for code in row[0].split(",")} >= {
        "0",
        "1",
        "2",
        "3",
        "4",
        "20",
        "129",
        "130",
    }
    assert [row for row in rows if row[1] or row[2]] == []
    operate = next(row for row in rows if "4" in row[0].split(","))
    assert operate[3:] == [",".join([value] * BREAKERS) for value in ("2", "100")]
