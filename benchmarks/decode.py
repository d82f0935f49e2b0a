"""Decoding beside pyc37, in one run: ``python benchmarks/decode.py``. Exits 1 if a target is missed.

Both take one data frame's bytes, check its CRC and decode every value. pyc37 does that in two
steps: `convert2frame` parses, and `get_measurements` gives volts and hertz. The first is also timed alone.
"""

from __future__ import annotations

import sys
import time
from cmath import rect
from collections.abc import Callable

from pyc37.frame import CommonFrame

from pmu_io import Block, Config, DataEncoder, Decoder, PhasorChannel, PmuConfig, encode

ROUNDS = 15
ROUND_S = 0.05
CASES = ((1, 4, 8), (20, 12, 80))  # PMUs, phasors each, and the ratio to reach


def cpu_s(call: Callable[[], object], repeats: int) -> float:
    began_s = time.process_time()
    for _ in range(repeats):
        call()
    return (time.process_time() - began_s) / repeats


def measure(pmus: int, phasors: int) -> tuple[int, float, float, float]:
    """The frame's size, and the best CPU time a frame for us, for pyc37 and for its parsing alone."""
    channels = tuple(PhasorChannel(f"V{n}") for n in range(phasors))
    # Integer FREQ and the 2005 edition: pyc37 refuses ordinary float frequencies.
    stations = tuple(PmuConfig(f"PMU {n}", n + 1, 50, channels, float_frequency=False) for n in range(pmus))
    config = Config(1, stations, 50, version=1, time_s=1_700_000_000)
    block = Block(49.98, tuple(rect(1e5 + n, 0.2 * n - 1) for n in range(phasors)))
    head, frame = encode(config), DataEncoder(config).encode(1_700_000_000.5, [block] * pmus)
    decoder, their_config = Decoder(), CommonFrame.convert2frame(head)
    decoder.feed(head)

    def ours():
        return decoder.feed(frame)[0].blocks()

    def parsing():
        return CommonFrame.convert2frame(frame, their_config)

    def theirs():
        return parsing().get_measurements()

    for mine, other in zip(ours(), theirs()["measurements"], strict=True):
        errors = [abs(a - rect(*b)) for a, b in zip(mine.phasors, other["phasors"], strict=True)]
        if max(errors) > 0.1 or abs(mine.frequency_hz - other["frequency"]) > 1e-6:
            sys.exit("The two decoders disagree.")
    repeats = {call: max(1, round(ROUND_S / cpu_s(call, 20))) for call in (ours, theirs, parsing)}
    rounds = [[cpu_s(call, count) for call, count in repeats.items()] for _ in range(ROUNDS)]
    our_s, their_s, parsing_s = map(min, zip(*rounds, strict=True))
    return len(frame), our_s, their_s, parsing_s


def main() -> int:
    missed = False
    for pmus, phasors, target in CASES:
        size, our_s, their_s, parsing_s = measure(pmus, phasors)
        missed |= their_s / our_s < target
        print(
            f"{pmus} x {phasors} phasors, {size} B: {our_s * 1e6:.1f} us, pyc37 {their_s * 1e6:.1f} us, "
            f"{their_s / our_s:.1f} times faster (target {target}); "
            f"its parsing alone {parsing_s * 1e6:.1f} us, {parsing_s / our_s:.1f} times"
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
