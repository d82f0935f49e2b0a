"""The ten minutes of readings that the API process keeps."""

import pytest

from controller.web import shapes
from controller.web.trends import Trends


def status(names, hz):
    return {
        "pilots": [{"name": name, "frequency_hz": hz, "voltage_pu": 1.0} for name in names],
        "islands": [{"rocof_hz_s": 0.0}],
    }


@pytest.mark.parametrize(("pilots", "push_s"), [(5, 0.1), (500, 0.5)])
def test_one_low_reading_is_still_seen_ten_minutes_later_and_the_size_is_bounded(pilots, push_s):
    trends, names = Trends(), [f"p{n}" for n in range(pilots)]
    for push in range(round(650 / push_s)):
        trends.add(status(names, 59.1 if push == round(52 / push_s) else 60.0), push * push_s)
    intervals = trends.since(0)["intervals"]
    assert 600 - push_s <= 650 - intervals[0]["clock_s"] <= 620
    assert [each["frequency_hz"]["p3"] for each in intervals].count([59.1, 60.0]) == 1
    assert len(intervals) * pilots <= 31_000


def test_a_reader_gets_gaps_new_pilots_and_only_what_it_lacks():
    trends = Trends()
    for at_s, names, hz in [(1, "a", 60.0), (2, "a", None), (2.1, "ab", 59.0)]:
        trends.add(status(names, hz), at_s)
    read = shapes.Trends.model_validate(trends.since(2)).intervals
    assert [each.frequency_hz for each in read] == [{"a": None}, {"a": [59, 59], "b": [59, 59]}]
    assert len(trends.since(9000)["intervals"]) == 3  # a time from before the computer was restarted
