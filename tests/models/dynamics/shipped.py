"""The RAW and DYR cases that ANDES ships, and a run of any such pair in ANDES."""

from pathlib import Path

import andes
import numpy as np

CASES = Path(andes.__file__).parent / "cases"
KUNDUR = CASES / "kundur/kundur.raw", CASES / "kundur/kundur_full.dyr"
NPCC = CASES / "npcc/npcc.raw", CASES / "npcc/npcc_full.dyr"


def run_in_andes(raw, dyr, bus, at_s, until_s, step_s=1 / 60):
    """The system after it has run through the loss of a bus's generation. Its loads are impedances."""
    system = andes.load(str(raw), addfile=str(dyr), setup=False, default_config=True, no_output=True)
    system.Toggle.u.v[:] = [0] * system.Toggle.n  # the events in the file
    kinds = [kind for kind in (system.GENROU, system.GENCLS) if kind.n]
    for kind in kinds:
        for name, place in zip(kind.idx.v, kind.bus.v, strict=True):
            if place == bus:
                system.add("Toggle", {"model": "SynGen", "dev": name, "t": at_s})
    system.setup()
    assert system.PFlow.run()
    config = system.TDS.config
    config.tf, config.tstep, config.no_tqdm, config.criteria = until_s, step_s, 1, 0
    assert system.TDS.run()
    return system


def loss_in_andes(raw, dyr, bus, at_s, until_s, step_s=1 / 60):
    """Times, centre-of-inertia frequency, and voltages by bus number."""
    system = run_in_andes(raw, dyr, bus, at_s, until_s, step_s)
    series, kinds = system.dae.ts, [kind for kind in (system.GENROU, system.GENCLS) if kind.n]
    inertia = np.concatenate([kind.M.v * (np.array(kind.bus.v) != bus) for kind in kinds])
    speed = np.hstack([series.x[:, kind.omega.a] for kind in kinds])
    voltages = dict(zip(system.Bus.idx.v, series.y[:, system.Bus.v.a].T, strict=True))
    return series.t, 60 * speed @ inertia / inertia.sum(), voltages


def disagreement(csv, theirs, at_s):
    """The greatest differences in Hz and in pu, more than 50 ms from the loss."""
    time_s, frequency_hz, voltages = theirs
    ours = np.genfromtxt(csv, delimiter=",", names=True)
    ours = ours[np.abs(ours["time_s"] - at_s) > 0.05]

    def gap(column, values):
        return np.abs(np.interp(ours["time_s"], time_s, values) - ours[column]).max()

    return gap("frequency_hz", frequency_hz), max(gap(f"v_{bus}", v) for bus, v in voltages.items())
