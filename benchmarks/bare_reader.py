"""The least that could trip, as the latency benchmark's peer: ``bare_reader.py PMU_PORT OUTSTATION_PORT``.

It reads one float from each frame, checks nothing, and sends one command through opendnp3, which is in C++.
"""

import asyncio
import contextlib
import struct
import sys

import opendnp3

from pmu_io import Command, CommandCode, encode

FRAME_BYTES = 106  # five blocks
FREQUENCY_AT = 24  # after the prefix, STAT and one float phasor


async def main(pmu_port: int, outstation_port: int) -> None:
    manager = opendnp3.DNP3Manager(1, None)
    channel = manager.AddTCPClient(
        "line",
        opendnp3.LogLevels.none(),
        opendnp3.ChannelRetry.Default(),
        [opendnp3.IPEndpoint("127.0.0.1", outstation_port)],
        "127.0.0.1",
        None,
    )
    config = opendnp3.MasterStackConfig()
    config.link.LocalAddr, config.link.RemoteAddr = 1, 10
    handlers = Ignore(), opendnp3.IMasterApplication()
    master = channel.AddMaster("master", *handlers, config)
    master.Enable()
    trip = opendnp3.ControlRelayOutputBlock(opendnp3.OperationType.PULSE_ON, opendnp3.TripCloseCode.TRIP)

    reader, writer = await asyncio.open_connection("127.0.0.1", pmu_port)
    writer.write(encode(Command(1, CommandCode.START)))
    with contextlib.suppress(asyncio.IncompleteReadError):
        while frame := await reader.readexactly(FRAME_BYTES):
            if struct.unpack_from(">f", frame, FREQUENCY_AT)[0] < 59.4:
                master.DirectOperate(trip, 0, lambda _result: None)
    manager.Shutdown()


class Ignore(opendnp3.ISOEHandler):
    def BeginFragment(self, _info):
        pass

    def Process(self, _header, _items):
        pass

    def EndFragment(self, _info):
        pass


if __name__ == "__main__":
    asyncio.run(main(*map(int, sys.argv[1:])))
