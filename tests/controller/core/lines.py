"""A bench with watched lines, whose currents answer the feeders that are off."""

from dataclasses import replace

from controller.core import Current
from controller.settings.schema import Line
from models.decision.sensitivity_table import SensitivityTable
from tests.controller.core.rig import Rig, make_scheme

LINE = {"name": "L", "source": "pmu", "phasor": "I", "branch": "1-2", "limit_a": 1000, "delay_s": 2}


def condition(a_per_mw, current_a=1100, outage="", flow_mw=600, **others):
    branches = {"1-2": {"current_a": current_a, "flow_mw": flow_mw, "a_per_mw": a_per_mw}}
    return {"outage": outage, "branches": branches | others}


def studied(scheme, conditions, lines=(LINE,)):
    """The kth feeder is at bus k, and the kth pilot at bus 100 + k."""
    return replace(
        scheme,
        feeders=tuple(f.model_copy(update={"bus": k}) for k, f in enumerate(scheme.feeders)),
        pilots=tuple(p.model_copy(update={"bus": 100 + k}) for k, p in enumerate(scheme.pilots)),
        lines=tuple(Line(**line) for line in lines),
        sensitivities=SensitivityTable(case="t", buses=range(len(scheme.feeders)), conditions=conditions),
    )


class LineRig(Rig):
    """Each line carries `amperes`, less `truth` for each MW that is off, unless `report` says otherwise."""

    def __init__(self, truth, conditions=None, feeders=None, lines=(LINE,), **settings):
        self.truth, self.amperes, self.power_factor, self.report = truth, 500, 0.95, None
        settings.setdefault("supervision", {"max_shed_percent": 100})
        scheme = make_scheme(feeders=feeders or [{} for _ in truth], **settings)
        super().__init__(studied(scheme, conditions or [condition(truth)], lines))

    def currents(self):
        feeders = zip(self.truth, self.core.feeders.values(), strict=True)
        amperes = self.amperes - sum(gain * f.mw for gain, f in feeders if f.closed is False)
        return [self.report or Current(amperes, self.power_factor)] * len(self.scheme.lines)

    def carry(self, amperes, seconds, **options):
        self.amperes = amperes
        return self.play(seconds, **options)
