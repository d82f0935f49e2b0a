"""Leap seconds as devices really stamp them, and devices that do not keep UTC."""

from itertools import pairwise

import pytest

from pmu_io import Aligner, DataEncoder, TimeQuality
from tests.pmu_io.peers import scripted, watching
from tests.pmu_io.samples import BLOCK, CONFIG, T0, data_frames, decode, stream
from tests.support import until

HEAD, FRAMES = stream(30)
START, CFG2 = 2, 5


@pytest.mark.parametrize("flags", ["right", "absent", "stuck"])
@pytest.mark.parametrize("step_s", [-1, 1], ids=["inserted", "deleted"])
@pytest.mark.parametrize("straggler_lag", [0, 90], ids=["together", "one device leaps late"])
def test_a_leap_second_is_one_marked_step_whatever_the_flags_say(step_s, flags, straggler_lag):
    encoder, aligner, slots = DataEncoder(CONFIG), Aligner("abc", 60), []
    for n in range(360):
        for name in "abc":
            leapt = n >= 120 + straggler_lag * (name == "c")
            right = TimeQuality(step_s > 0, leapt, not leapt).byte
            quality = {"right": right, "absent": 0, "stuck": 0x70}[flags]
            (frame,) = data_frames(
                decode(HEAD + encoder.encode(T0 + n / 60 + step_s * leapt, [BLOCK], quality))
            )
            assert frame.block(0).usable
            assert frame.time_quality == quality
            slots += aligner.add(name, frame.time_s, n, n / 60)
    assert sum(slot.stepped for slot in slots) == 1
    assert all(b.stepped or 0 < b.time_s - a.time_s < 0.04 for a, b in pairwise(slots))
    assert all(len(set(slot.values.values())) == 1 for slot in slots)  # never two instants in one slot
    assert len(slots) >= 358
    assert len(slots[-1].values) == 3


async def test_a_device_on_local_time_is_moved_onto_utc_and_its_backlog_still_shows():
    utc_s = T0 - 7200 + 29 / 60 + 0.004
    async with (
        scripted({CFG2: HEAD, START: b"".join(FRAMES)}) as device,
        watching(device.port, stamps_utc=False, utc_clock=lambda: utc_s) as seen,
    ):
        await until(lambda: len(seen.frames) == 30)
    assert [frame.time_s - T0 + 7200 for frame in seen.frames] == pytest.approx(
        [n / 60 for n in range(30)], abs=1e-5
    )
    assert seen.frames[0].late_s == pytest.approx(29 / 60, abs=1e-5)


async def test_a_stall_is_not_mistaken_for_a_change_of_that_devices_clock():
    now = [0.0]
    async with (
        scripted({CFG2: HEAD, START: FRAMES[0]}) as device,
        watching(
            device.port, stamps_utc=False, clock=lambda: now[0], utc_clock=lambda: 1000 + now[0]
        ) as seen,
    ):
        await until(lambda: seen.frames)
        now[0] = 1.0
        device.writers[0].write(FRAMES[1])
        await until(lambda: seen.frames[1:])
    assert [frame.time_s for frame in seen.frames] == pytest.approx([1000, 1000 + 1 / 60], abs=1e-5)
    assert seen.frames[1].late_s > 0.9
