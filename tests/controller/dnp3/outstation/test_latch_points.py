"""The daemon's own outstation, read by py1815's master."""

import contextlib

from py1815.master.api import Outstation
from py1815.master.tasks import Tasks

from tests.controller.service.test_wiring import LATCHED
from tests.controller.settings.valley import SCHEME, edited
from tests.controller.web.served import TOKEN, served
from tests.support import own_port


@contextlib.asynccontextmanager
async def polling(port):
    tasks = Tasks(startup=False, write_time=False, events_when_indicated=False)
    master = Outstation(
        "ours", host="127.0.0.1", port=port, outstation_address=10, tasks=tasks, reconnect=None
    )
    await master.connect()
    async with contextlib.AsyncExitStack() as stack:
        stack.push_async_callback(master.close)
        yield master


async def test_a_master_that_only_polls_and_returns_after_a_reset_is_offered_no_trip(tmp_path):
    port = own_port()
    (tmp_path / "tokens").write_text(f"night shift: {TOKEN}\n")
    scheme = edited(SCHEME, {'listen: "127.0.0.1:8080"': 'listen: "127.0.0.1:0", token_file: tokens'})
    scheme += f'outstation: {{url: "tcp://127.0.0.1:{port}", unsolicited: false, silent_s: 60}}\n'
    async with served(tmp_path) as bench:
        await bench.start(scheme=scheme + "# The bench looks for :8080 to replace.\n", north=LATCHED)
        await bench.connect()
        async with polling(port) as master:
            await master.scan("class0")
            await bench.sees("ready")
            await bench.post("shed", feeders=["F1"])
            await bench.sees("trip", feeder="F1")
            await master.scan("class0")
            assert master.store.binary_input(7).value is True
            assert not master.unsolicited
        await bench.post("reset")
        await bench.journalled(action="reset")
        async with polling(port) as master:
            events = (await master.scan("class1")).objects
        assert [each.value for each in events if (each.group, each.index) == (2, 7)] == [False]
