"""Pairs of a harmless event and a failed instrument that once tripped, as benchmarks/pairs.py draws them."""

import pytest

from controller.evaluation import non_events
from controller.evaluation.bench import Bench
from tests.controller.ieee39 import PATH, SCHEME


@pytest.mark.parametrize(
    ("seed", "number", "words"),
    [
        (2025, 177, "the timestamps step"),
        (2026, 2273, "line 13 to 14 opens"),
        (2027, 1063, "b12 freezes"),
        (2027, 672, "3.50 s after 651 MW of load is lost"),
        (2029, 2402, "a fault at bus 39"),
        (2027, 900, "1.10 s before 471 MW of load is lost"),
    ],
)
def test_nothing_is_shed(seed, number, words):
    played = non_events.play_kind(Bench.of(SCHEME, PATH, seed), number, "event_and_failure", ["adaptive"], 30)
    assert words in played.description
    assert not played.results["adaptive"].tripped
