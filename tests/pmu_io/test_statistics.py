import pytest

from pmu_io.statistics import Meter


def steady(meter, start, stop, transit_s=0.03):
    return [
        meter.read([n / 50], 50, n / 50 + transit_s, n / 50 + transit_s + 7)[0] for n in range(start, stop)
    ]


def test_rate_offset_and_irregular_timestamps():
    meter = Meter()
    steady(meter, 0, 100)
    assert (meter.statistics.rate_hz, meter.statistics.clock_offset_s) == pytest.approx((50, 7.03))
    meter.read([2.06, 2.06, 2.04, 2.065], 50, 2.1, 9.1)
    s = meter.statistics
    assert (s.frames, s.gaps, s.missing_frames, s.duplicates, s.backward_steps, s.off_slot_frames) == (
        104,
        1,
        3,
        1,
        1,
        1,
    )


def test_a_backlog_is_late_even_if_it_comes_a_frame_a_read():
    meter = Meter()
    steady(meter, -250, 50)
    late_s = [meter.read([n / 50], 50, 2.03, 0)[0] for n in range(50, 101)]
    assert late_s == pytest.approx([2 - n / 50 for n in range(50, 101)], abs=0.011)


@pytest.mark.parametrize("step_s", [-1, 1])
def test_a_clock_step_is_not_lateness(step_s):
    meter = Meter()
    steady(meter, 0, 100)
    assert max(steady(meter, 100 + 50 * step_s, 200, 0.03 - step_s)) < 1e-6


def test_a_clock_set_back_during_an_outage_is_accepted_after_ten_steady_seconds():
    meter = Meter()
    steady(meter, -250, 50)
    late_s = steady(meter, 100, 700, 5.03)
    assert min(late_s[:495]) > 4
    assert max(late_s[505:]) < 1e-6


@pytest.mark.parametrize(("healthy", "arriving_hz"), [(250, 47), (0, 38)])
def test_a_growing_backlog_is_never_accepted(healthy, arriving_hz):
    meter = Meter()
    steady(meter, -healthy, 0, 0)
    late_s = [meter.read([n / 50], 50, n / arriving_hz, 0)[0] for n in range(3000)]
    assert min(late_s[500:]) > 0.5


@pytest.mark.parametrize("percent", [0.5, 3, 8, 14])
def test_a_simulator_that_has_always_run_slow_is_followed_and_its_stall_still_shows(percent):
    meter, gap_s = Meter(), (1 + percent / 100) / 50
    assert max(meter.read([n / 50], 50, n * gap_s, 0)[0] for n in range(3000)) < 0.01
    assert meter.statistics.slow_percent == pytest.approx(percent, rel=0.15)
    assert meter.read([60], 50, 3000 * gap_s + 1, 0)[0] > 0.95


@pytest.mark.parametrize("step_s", [0.6, 5, 25])
def test_a_clock_set_back_during_an_outage_is_followed_in_three_seconds(step_s):
    meter = Meter()
    steady(meter, -200, 100)
    meter.link_lost()
    late_s = steady(meter, 1600, 1800, 0.03 + step_s)
    assert min(late_s[:145]) > 0.25
    assert max(late_s[155:]) < 1e-6
