"""A loss on the NPCC grid in ANDES, with a different control on each of several units.

Each of our controls is fed what its twin saw there, so that one model's error cannot reach another.
"""

from dataclasses import replace

import numpy as np
import pytest

from models.grid.dynamics.device import Signals
from models.grid.dynamics.dyr.records import records
from tests.models.dynamics.records import OUTPUTS, RECORDS, device, drive
from tests.models.dynamics.shipped import NPCC, run_in_andes

# ANDES cannot start its ESDC1A. Ours is IEEEX1, which is compared on the NPCC grid as shipped.
MODELS = [
    "ESDC2A",
    "IEEET1",
    "EXST1",
    "ESST1A",
    "ESST3A",
    "ESST4B",
    "EXAC1",
    "ESAC1A",
    "EXAC2",
    "GAST",
    "IEESGO",
    "ST2CUT",
]
SECONDS, STEP_S = 3, 0.004
# ANDES reads these records in an order of its own: where each of its parameters is in ours.
ORDERS = {
    "ESST1A": [0, 1, 2, 3, 4, 6, 5, 8, 7, 11, 12, 9, 10, 19, 18, 13, 14, 16, 17, 15],
    "ESAC1A": [0, 1, 2, 5, 6, 3, 4, 17, 18, 7, 13, 14, 15, 16, 10, 11, 12, 8, 9],
}
# Blocks of the diagrams that ANDES leaves out: the voltage transducer, or the rate feedback.
WITHOUT = {"ESDC2A": {"tr": 0}, "EXAC1": {"tr": 0}, "EXAC2": {"tr": 0}, "ESAC1A": {"kf": 0}}


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    lines = [record.fields for record in records(NPCC[1].read_text())]
    units = [(bus, unit) for bus, name, unit, *_ in lines if name == "GENROU"][: len(MODELS)]
    lines = [line for line in lines if line[1].startswith("GEN") or (line[0], line[2]) not in units]
    for name, (bus, unit) in zip(MODELS, units, strict=True):
        values = RECORDS[name].split()
        lines.append([bus, name, unit, *(values[k] for k in ORDERS.get(name, range(len(values))))])
        if name == "ST2CUT":
            lines.append([bus, "SEXS", unit, ".2 10 100 .05 -9 9"])
    dyr = tmp_path_factory.mktemp("npcc") / "mixed.dyr"
    dyr.write_text("".join(f"{bus} '{name}' {' '.join(rest)} /\n" for bus, name, *rest in lines))
    return run_in_andes(NPCC[0], dyr, 135, 0.1, SECONDS)


@pytest.mark.parametrize("name", MODELS)
def test_the_output_is_within_a_small_share_of_its_swing(system, name):
    k, machines, series = MODELS.index(name), system.GENROU, system.dae.ts
    times, base = np.arange(0, SECONDS, STEP_S), 100 / machines.Sn.v[k]

    def trace(variable, k=k):
        return np.interp(times, series.t, getattr(series, variable.v_code)[:, variable.a[k]])

    seen = {
        "slip": trace(machines.omega) - 1,
        "voltage": trace(machines.v),
        "v_d": trace(machines.vd),
        "v_q": trace(machines.vq),
        "i_d": trace(machines.Id),  # ANDES's compound sources take these on the system's base
        "i_q": trace(machines.Iq),
        "power": trace(machines.te) * base,
        "torque": trace(machines.tm) * base,
        "field": trace(machines.vf),
        "field_current": trace(machines.XadIfd),
        "stabiliser": trace(system.ST2CUT.vsout, 0) * (name == "ST2CUT"),
    }
    ports = [Signals(**dict(zip(seen, row, strict=True))) for row in zip(*seen.values(), strict=True)]
    starts = {f"start_{signal}": seen[signal][0] for signal in ("voltage", "field", "torque")}
    control = device(name, **WITHOUT.get(name, {}))
    if name == "IEESGO":  # and so this gain
        control = replace(control, k1=control.k1 * base)
    ports = [replace(port, **starts) for port in ports]
    ours, theirs = drive(control, ports[0], ports, STEP_S), seen[OUTPUTS[control.role]]
    assert np.abs(ours - theirs).max() < 0.015 * np.ptp(theirs)
