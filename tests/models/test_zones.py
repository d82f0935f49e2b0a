import json
import random
from dataclasses import replace

import pytest

from models.grid import pilot_stability as stability
from models.grid.clustering import cluster_zones
from models.grid.ieee39.network import ZONES, network
from models.grid.network import Branch, Bus, Load, Network
from models.grid.topology import islands
from models.grid.zones import choose_pilots
from models.grid.zones_file import read_zones
from tests.support import in_process
from userfiles.errors import InputError


def regions(count, size, seed):
    """Random meshes of ``size`` buses, each tied weakly to the one before."""
    rng = random.Random(seed)
    branches = [Branch(first - 1, first, 0, 2.0) for first in range(size, count * size, size)]
    for bus in range(count * size):
        earlier = range(bus - bus % size, bus)
        branches += [Branch(rng.choice(earlier), bus, 0, rng.uniform(0.01, 0.05)) for _ in earlier[:2]]
    buses = tuple(Bus(number, 230) for number in range(count * size))
    loads = tuple(Load(f"L{bus}", bus, 10, 0) for bus in range(0, count * size, 2))
    return Network("mesh", 50, 0, buses, tuple(branches), (), loads)


@pytest.mark.parametrize(("count", "size"), [(3, 8), (6, 500)])
def test_weakly_tied_regions_are_found(count, size):
    expected = [tuple(range(first, first + size)) for first in range(0, count * size, size)]
    assert list(cluster_zones(regions(count, size, seed=1), count).values()) == expected


@pytest.mark.parametrize("count", [1, 2, 5, 12, 21])
def test_zones_are_connected_loaded_and_free_of_the_files_order(count):
    grid = network()
    zones = cluster_zones(grid, count)
    assert sorted(bus for zone in zones.values() for bus in zone) == list(range(1, 40))
    assert len(choose_pilots(grid, zones)) == count
    for zone in zones.values():
        inside = tuple(b for b in grid.branches if {b.from_bus, b.to_bus} <= set(zone))
        assert islands(replace(grid, slack_bus=zone[0], branches=inside))[0] == set(zone)
    assert cluster_zones(replace(grid, buses=grid.buses[::-1], branches=grid.branches[::-1]), count) == zones


def test_there_are_no_more_zones_than_load_buses():
    grid = replace(network(), loads=(Load("a", 4, 9, 0), Load("b", 20, 9, 0)))
    assert len(cluster_zones(grid)) == 2
    with pytest.raises(InputError, match="1 to 2 zones, not 3"):
        cluster_zones(grid, 3)


def test_a_zones_file(tmp_path):
    path = tmp_path / "zones.yaml"
    path.write_text("zones:\n  007: [1, 2 - 14]\n  no:\n    - 15-900\n")
    assert read_zones(path, network()) == {"007": tuple(range(1, 15)), "no": tuple(range(15, 40))}
    path.write_text("zones:\n  a: [1-20, 77]\n  b: [20-38, x]\n  c: []\n")
    with pytest.raises(InputError) as refusal:
        read_zones(path, network())
    found = [(problem.line, problem.message) for problem in refusal.value.problems]
    expected = [(1, "bus 39"), (2, "no bus 77"), (3, "also in zone a"), (3, "'x'"), (4, "no load")]
    assert all(a == b and words in text for (a, text), (b, words) in zip(found, expected, strict=True))


def test_a_bus_wins_when_its_generator_is_out(monkeypatch):
    """Bus 39 is remote, and has no dV/dQ only because its generator holds it."""
    wins = stability.pilot_stability(network(), ZONES, 200, seed=3).wins["z3"]
    assert set(wins) == {12, 39}
    assert 8 <= wins[39] <= 32  # one in ten, within three standard deviations
    monkeypatch.setattr(stability, "OUTAGE_CHANCE", 0)
    assert stability.pilot_stability(network(), ZONES, 30, seed=3).wins["z3"] == {12: 30}


def test_trials_follow_their_seed():
    first, again, other = (
        json.loads(in_process("pilots", "ieee39", "--trials", 40, "--seed", seed, "--json").stdout)
        for seed in (1, 1, 2)
    )
    assert first == again != other
    for zone in first["zones"]:
        assert sum(candidate["win_share"] for candidate in zone["candidates"]) == pytest.approx(1)
