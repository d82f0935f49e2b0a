"""The daemon's bench with a watched line, which the second feeder relieves."""

import contextlib

from models.decision.sensitivity_file import write_sensitivities
from models.decision.sensitivity_table import SensitivityTable
from pmu_io import Config, PhasorChannel, PmuConfig, Server
from tests.controller.core.lines import condition
from tests.controller.service.bench import Bench, running
from tests.controller.settings.valley import NORTH, SCHEME, edited


@contextlib.asynccontextmanager
async def watching_a_line(folder):
    pilots = {18: {"voltage_pu": 1, "pu_per_mw": [0, 0]}}
    table = SensitivityTable(case="t", buses=(3, 4), conditions=[condition([-1, 2]) | {"pilots": pilots}])
    write_sensitivities(folder / "where.json", table)
    north = edited(NORTH, {"345}": "345, bus: 18}", "priority: 1}": "bus: 3}"}) + (
        "  - {name: F2, zone: z1, outstation: rtu, trip_index: 1, status_index: 1, mw: 30,"
        " priority: 2, bus: 4}\n"
        "lines: [{name: L, source: pmu, phasor: I1, voltage: V1, branch: 1-2, limit_a: 1000, delay_s: 1}]\n"
    )
    channels = PhasorChannel("V1"), PhasorChannel("I1", is_current=True)
    bench = Bench(folder, Server(Config(18, (PmuConfig("BUS 18", 18, 60, channels),), 60), port=0))
    bench.block = {"phasors": (199e3 + 0j, 800 + 0j)}
    async with running(bench):
        await bench.start(scheme=SCHEME + "sensitivities: where.json\n", north=north)
        await bench.sees("ready")
        yield bench
