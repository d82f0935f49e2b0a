"""A DYR record for each control, with every block in use, and a way to run one alone."""

from copy import copy

import numpy as np

from models.grid.dynamics.devices import catalogue

_DC = ".02 40 .06 1 .8 9 -9 1 .5 .08 1 0 2 .02 3 .4"
_STEAM = "0 0 20 .2 .1 .15 .5 -.5 1 0 .3 .3 0 2 .4 0 .4 .3 0 0 0 0"
EXCITERS = {
    "ESDC1A": _DC,
    "ESDC2A": _DC,
    "EXDC1": _DC,
    "IEEET1": ".02 50 .06 9 -9 1 .5 .06 1 0 2 .02 3 .4",
    "IEEET2": ".02 100 .04 9 -9 1 .44 .07 2 .44 2 .02 3 .4",
    "EXST1": ".02 9 -9 1 8 150 .03 7 -6 .05 .02 1",
    "ESST1A": "1 1 .02 9 -9 1 8 .4 .5 150 .03 9 -9 7 -6 .05 .02 1 4 6",
    "ESST3A": ".02 .5 -.5 7 1 5 50 .02 99 -99 1 5 .4 9 .1 .05 9 10 .4 1 -1",
    "ESST4B": ".02 20 5 9 -9 .02 .8 2 2 -2 .3 6 .2 9 .1 .05 10",
    "SCRX": ".2 10 100 .05 -4 5 0 10",
    "EXAC1": ".02 1 .8 200 .05 20 -20 .8 .03 1 .2 .4 1 3 .03 4 .1",
    "ESAC1A": ".02 1 .8 200 .05 20 -20 .8 .03 1 .2 .4 1 3 .03 4 .1 18 -18",
    # ANDES starts it in steady state only where kl is kh.
    "EXAC2": ".02 1 .8 200 .05 20 -20 3 30 -30 .6 .5 .5 .03 1 .1 .4 1 14 3 .03 4 .1",
    "EXPIC1": ".02 3 1 1 -.9 .03 .1 .05 1 -.9 .02 1 .1 7 0 0 0 0 0 0 0 6 .5 .08",
}
GOVERNORS = {
    "GAST": ".05 .4 .1 3 5 2 5 0 .2",
    "IEESGO": ".1 .05 .2 .3 2 .4 20 .7 .4 5 0",
    "WSIEG1": _STEAM + " 0 0 0" + " 0 0" * 5 + " 0",
    "GGOV1": "1 1 .05 1 .05 -.05 8 2 .5 .5 1 .15 .4 1.5 .2 .3 .1 .1 3 2 .67 1 0 .1 -.1"
    " 0 .01 10 .1 0 0 4 5 99 -99",
}
STABILISERS = {
    "ST2CUT": "1 0 3 0 8 -.05 .02 .03 5 5 .3 .05 .2 .05 .1 .1 .1 -.1 0 0",
    "STAB2A": "1 2 .8 2 .1 1 .03 .04",
}
RECORDS = EXCITERS | GOVERNORS | STABILISERS
OUTPUTS = {"exciter": "field", "governor": "torque", "stabiliser": "stabiliser"}


def device(name, **changes):
    model = catalogue()[name]
    return model(**vars(model(*map(float, RECORDS[name].split()))) | changes)


def drive(control, steady, ports, step_s):
    """The output for each of the ports in turn, from the steady state, by Heun's method."""
    x = control.start(copy(steady))
    rate, next_rate, outputs = copy(x), copy(x), []
    for port, following in zip(ports, [*ports[1:], ports[-1]], strict=True):
        control.derive(x, rate, port)
        outputs.append(getattr(port, OUTPUTS[control.role]))
        now, slopes = vars(x).values(), vars(rate).values()
        ahead = control.State(*(value + step_s * slope for value, slope in zip(now, slopes, strict=True)))
        control.derive(ahead, next_rate, following)
        for name, slope in vars(next_rate).items():
            vars(x)[name] += step_s * (vars(rate)[name] + slope) / 2
    return np.array(outputs)
