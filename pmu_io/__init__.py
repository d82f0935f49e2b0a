"""IEEE C37.118 synchrophasors, editions 2005 and 2011.

- `Decoder` turns bytes into frozen frames; `encode` and `DataEncoder` do the reverse. None does I/O.
- `Client` keeps one stream flowing over a `Transport`, and hands each frame to a callback.
- `Aligner` joins several sources by timestamp.
- `Server` is a virtual PMU.

Serve a stream::

    pmu = PmuConfig("BUS 18", idcode=18, nominal_hz=60, phasors=(PhasorChannel("V1"),))
    async with Server(Config(18, (pmu,), data_rate=60), port=0) as server:
        server.publish(time.time(), [Block(59.98, (cmath.rect(199e3, 0.1),))])

Read one::

    def on_data(frame: DataFrame, arrived_s: float) -> None:
        block = frame.block(0)
        if block.usable and frame.late_s < 0.2:
            print(frame.time_s, block.frequency_hz, abs(block.phasors[0]))

    await Client(transport_for("tcp://127.0.0.1:4712"), 18, on_data=on_data).run()
"""

from pmu_io.aligner import Aligner, Refusals, Slot
from pmu_io.client import Client, Timeouts
from pmu_io.codec.data import DataFrame
from pmu_io.codec.decoder import Decoder, Event
from pmu_io.codec.encoder import DataEncoder, encode
from pmu_io.codec.frames import (
    AnalogChannel,
    Block,
    Command,
    CommandCode,
    Config,
    DigitalWord,
    Discarded,
    Fault,
    Header,
    PhasorChannel,
    PmuConfig,
    PmuDetails,
)
from pmu_io.codec.status import DataError, Problem, Status, TimeQuality
from pmu_io.server import Server
from pmu_io.statistics import Statistics
from pmu_io.tls import TlsFiles
from pmu_io.transport import Link, Tcp, Transport
from pmu_io.urls import check_url, transport_for

__all__ = [
    "Aligner",
    "AnalogChannel",
    "Block",
    "Client",
    "Command",
    "CommandCode",
    "Config",
    "DataEncoder",
    "DataError",
    "DataFrame",
    "Decoder",
    "DigitalWord",
    "Discarded",
    "Event",
    "Fault",
    "Header",
    "Link",
    "PhasorChannel",
    "PmuConfig",
    "PmuDetails",
    "Problem",
    "Refusals",
    "Server",
    "Slot",
    "Statistics",
    "Status",
    "Tcp",
    "TimeQuality",
    "Timeouts",
    "TlsFiles",
    "Transport",
    "check_url",
    "encode",
    "transport_for",
]
