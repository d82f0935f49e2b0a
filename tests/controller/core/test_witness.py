"""What the witness adds back to a pilot's reading."""

import math

import pytest

from controller.core.measurement.evidence import Evidence, Island
from controller.core.policies.voltage.witness import Witnesses


def doubt_pu(read_pu, seconds):
    """The last pilot has a zone to itself, and the rest share the one in question."""
    pilots = tuple(range(len(read_pu(0))))
    witnesses = Witnesses({"z0": pilots[:-1], "z1": pilots[-1:]}, 0.9, 0.002)
    for frame in range(30 * seconds):
        islands = [Island(pilots, frozenset(), 60)]
        witnesses.note(
            seen := Evidence(frame / 30, 1 / 30, True, read_pu(frame / 30), (), {}, 60, (), islands)
        )
    return witnesses.doubt_pu("z0", seen)


@pytest.mark.parametrize("fall_pu", [0.03, 0.06])
@pytest.mark.parametrize("rise_pu", [0, 0.03, 0.06])
def test_a_lone_fall_is_booked_once_however_long_the_grid_swings(fall_pu, rise_pu):
    """An error that went on growing would hide every later sag."""

    def read_pu(t):
        both_pu = 1 + 0.03 * (math.sin(1.5 * (t - 2)) - 1) * (t > 2)
        return [both_pu - fall_pu * (t > 1), both_pu + rise_pu * min(max(t - 2, 0), 1)]

    assert fall_pu - 0.01 < doubt_pu(read_pu, 30) < fall_pu + rise_pu + 0.01


@pytest.mark.parametrize(("pilots", "expected_pu"), [(2, 0.2), (3, 0)])
def test_the_last_working_pilot_of_a_zone_needs_a_witness_unless_it_had_three(pilots, expected_pu):
    def read_pu(t):
        return [1 - 0.2 * (t > 2), *[math.nan] * (pilots - 1), 1]

    assert doubt_pu(read_pu, 4) == pytest.approx(expected_pu)
