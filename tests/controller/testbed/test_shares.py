"""One core a substation against the simulator, and the settings that divide the total."""

import numpy as np
import pytest

from controller.core import Decision
from controller.evaluation import closed_loop
from controller.settings import load_scheme, shipped
from controller.testbed.problem import problem_of
from models.grid.dynamics.events import TripUnits
from tests.controller.settings.valley import NORTH, edited, write_scheme
from userfiles.errors import InputError

SOUTH = """name: south
feeders: [{name: F2, zone: z1, outstation: rtu, trip_index: 1, status_index: 1, mw: 94.8}]\n"""


@pytest.mark.parametrize("bus", [33, 35])
def test_substations_that_never_speak_hold_the_frequency_together(bus):
    scheme = load_scheme(path := shipped("ieee39") / "scheme.yaml")
    case, script = problem_of(scheme, path).case, [(2.0, TripUnits(bus))]
    whole, apart = (
        closed_loop.run(scheme, case, script, 40, np.random.default_rng(1), by_substation=split)
        for split in (False, True)
    )
    first = [[r for r in run.records if isinstance(r, Decision)] for run in (whole, apart)]
    asked_mw = [decision.asked_mw for decision in first[1] if decision.time_s == first[0][0].time_s]
    shares = [scheme.shares()[each.name] for each in scheme.substations]
    assert asked_mw == pytest.approx([share * first[0][0].asked_mw for share in shares])
    assert scheme.model.band.floor_hz <= apart.trace.frequency_hz[-1] <= 60.2
    assert apart.shed_mw <= whole.shed_mw + sum(
        max(f.mw for f in each.feeders) for each in scheme.substations
    )


def test_a_substation_keeps_every_pilot_and_its_own_feeders(tmp_path):
    path = write_scheme(tmp_path, south=SOUTH + 'api: {listen: "127.0.0.1:0"}\n')
    south = load_scheme(path, substation="south")
    assert (south.share, len(south.pilots), [f.name for f in south.feeders]) == (
        pytest.approx(0.75),
        1,
        ["F2"],
    )
    assert south.settings.api.listen == "127.0.0.1:0"
    with pytest.raises(InputError, match="north, south"):
        load_scheme(path, substation="west")


@pytest.mark.parametrize(
    ("north", "south", "why"),
    [
        (NORTH + "share: 0.5", SOUTH + "share: 0.4", "add up to 0.9"),
        (edited(NORTH, {"priority: 1}": "close_index: 1}"}), SOUTH, "point 1 trips 'F2'"),
        (
            edited(NORTH, {"priority: 1}": "trip_code: pulse_on, close_code: pulse_on}"}),
            SOUTH,
            "also the trip",
        ),
    ],
)
def test_shares_and_close_commands_are_checked(tmp_path, north, south, why):
    with pytest.raises(InputError, match=why):
        load_scheme(write_scheme(tmp_path, north=north, south=south))
