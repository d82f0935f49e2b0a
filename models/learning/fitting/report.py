"""The training report: each hyperplane over its data, the residuals, and the comparison of learners."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from models.decision.adaptive import Adaptive, Looker
from models.decision.estimator import Estimator
from models.decision.features import snapshot_names, window_names
from models.decision.history import EDGES_MS, WINDOWS
from models.decision.model import Hyperplane, Regressor
from models.learning.fitting.training import Training
from models.learning.page import Report, plain
from models.learning.table import LABEL, Table

_SHED, _CALM = "#c8442f", "#2b6cb0"


def write_report(path: Path, table: Table, training: Training) -> None:
    model, made = training.model, table.about.made
    report = Report(f"Training on {made.get('network', table.path.name)}")
    for line in training.verdict():
        report.paragraph(line)
    labels, learnable = table.columns[LABEL], table.shed_mw
    report.paragraph(
        f"{len(labels)} scenarios at {model.nominal_hz:g} Hz, labelled {made.get('labels')} to end at "
        f"{model.band.floor_hz:g} Hz and {model.band.floor_pu:g} pu or more. {(learnable > 0).sum()} need "
        f"shedding. Left out are {np.isnan(labels).sum()} that no amount holds, and "
        f"{np.isnan(learnable).sum() - np.isnan(labels).sum()} with only a low voltage. Scores are on "
        f"the {training.held_out.sum()} held-out scenarios, less those that the detector does not notice."
    )
    for note in notes if isinstance(notes := made.get("notes"), list) else ():
        report.paragraph(f"Note: {note}")

    if model.adaptive:
        _describe_adaptive(report, model.adaptive, table, training)
    if model.estimator:
        _describe_estimator(report, model.estimator, training)
    if model.has_snapshot:
        _describe_snapshot(report, table, training)
    report.write(path)


def _describe_estimator(report: Report, estimator: Estimator, training: Training) -> None:
    grid = estimator.grid
    report.heading("The adaptive method")
    report.paragraph(
        f"The grid rides through {grid.reserve_mw:.0f} MW on a usual day. No step may ask for more than "
        f"{grid.inertia_mw_s_per_hz:.0f} MW for each Hz/s of fall, and what the frequency's level shows. "
        "Each estimate below is from a fit that never saw its run. Blue dots need nothing."
    )
    report.table(*training.look_table())
    kept = [each for each in training.tried if not each.left_out]
    shown = [*{each.fitted.after: each for each in reversed(kept)}.values()][::-1]  # the first of each kind
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    edges_s = np.maximum(EDGES_MS, 20) / 1000
    rows = figure.subplots(2, len(shown), sharey="row", squeeze=False)
    for each, (above, below) in zip(shown, rows.T, strict=True):
        above.scatter(
            each.need_mw, each.estimate_mw, 4, np.where(each.is_clear, _CALM, _SHED), rasterized=True
        )
        above.axline((0, 0), slope=1, color="k", linewidth=0.8)
        above.set(xlabel="Need (MW)", xlim=(-2 * grid.reserve_mw, None))
        above.set_title(each.fitted.title, fontsize="medium")
        below.stairs(each.fitted.coefficients()[0, 1 : WINDOWS + 1] / 1000, edges_s, color=_SHED)
        below.axhline(0, color="k", linewidth=0.8)
        below.set(xscale="log", xlabel="Seconds ago")
    rows[0, 0].set(ylabel="Held-out estimate (MW)", ylim=(-3 * grid.reserve_mw, None))
    rows[1, 0].set_ylabel("Weight (MW per mHz)")
    report.figure(figure, "Estimates against the need, and the weights of the frequency's windows")


def _describe_snapshot(report: Report, table: Table, training: Training) -> None:
    report.heading("The snapshot at 500 ms")
    report.paragraph(
        "Each plane is drawn at the median voltage, and each point is moved along the plane to that voltage. "
        "Large dots are held out. A residual is the estimate less the label: under zero is too little."
    )
    zones = [(p, p.classifier, p.regressor) for p in training.model.pilots if p.classifier and p.regressor]
    for pilot, classifier, regressor in zones:
        figure = Figure(figsize=(10, 3.2), layout="constrained")
        figure.suptitle(plain(f"Pilot {pilot.name}" + (f", zone {pilot.zone}" if pilot.zone else "")))
        plane, residuals = figure.subplots(1, 2)
        _draw_zone(plane, residuals, pilot.name, classifier, regressor, table, training)
        report.figure(figure, f"The hyperplane and the residuals of pilot {pilot.name}")
    report.table(
        ("Pilot", "Sheds if this is at least f", "MW"),
        (
            (
                pilot.name,
                "{constant:.5f} {voltage:+.5f} V {rocof:+.5f} ROCOF".format_map(vars(classifier)),
                "{constant:.1f} {voltage:+.1f} V {frequency:+.3f} f {rocof:+.1f} ROCOF".format_map(
                    vars(regressor)
                ),
            )
            for pilot, classifier, regressor in zones
        ),
    )
    report.heading("Other learners on the same snapshot")
    report.table(*training.score_table())


def _describe_adaptive(report: Report, adaptive: Adaptive, table: Table, training: Training) -> None:
    report.heading("The adaptive model")
    report.paragraph(
        f"The grid's response is {adaptive.response_mw_per_hz:.0f} MW/Hz. The greatest need fitted is "
        f"{adaptive.largest_mw:.0f} MW. A look acts once its distance passes the dashed guard."
    )
    report.table(*training.look_table())
    pilots = list(table.about.zones)
    looks = [look for look in adaptive.looks if not look.without]
    estimator, figure = Looker(adaptive, pilots), Figure(figsize=(10, 5.5), layout="constrained")
    for look, (above, below) in zip(
        looks, figure.subplots(2, len(looks), sharey="row", squeeze=False).T, strict=True
    ):
        rows = table.matrix(window_names(pilots, look.at_ms))[training.held_out]
        pairs = zip(rows, table.shed_mw[training.held_out], strict=True)
        seen = [
            (mw, e.distance_mw, e.need_mw) for row, mw in pairs if (e := estimator.estimate(look.at_ms, row))
        ]
        shed_mw, distance_mw, need_mw = np.array(seen).reshape(-1, 3).T
        above.scatter(shed_mw, distance_mw, 8, np.where(shed_mw > 0, _SHED, _CALM))
        below.scatter(shed_mw[shed_mw > 0], (need_mw - shed_mw)[shed_mw > 0], 8, _SHED)
        for axes, margin_mw in ((above, look.guard_mw), (below, -look.short_mw)):
            axes.axhline(0, color="k", linewidth=0.8)
            axes.axhline(margin_mw, color="k", linewidth=0.8, linestyle="--")
        above.set_title(f"{look.at_ms} ms")
    figure.axes[0].set_ylabel("Distance from hyperplane (MW)")
    figure.axes[len(looks)].set_ylabel("Residual and margin (MW)")
    figure.supxlabel("Least that works (MW), held-out scenarios", fontsize="medium")
    report.figure(figure, "Distances from the hyperplane and residuals at each decision time")


def _draw_zone(
    plane: Axes,
    residuals: Axes,
    pilot: str,
    classifier: Hyperplane,
    regressor: Regressor,
    table: Table,
    training: Training,
) -> None:
    rows = table.matrix(snapshot_names(pilot))
    usable = ~np.isnan(rows).any(axis=1) & ~np.isnan(table.shed_mw)
    rows, shed_mw, held_out = rows[usable], table.shed_mw[usable], training.held_out[usable]
    voltage_pu, frequency_hz, rocof_hz_s = rows.T
    usual_pu = float(np.median(voltage_pu))
    moved_hz = frequency_hz - classifier.voltage * (voltage_pu - usual_pu)
    for which, colour, name in ((shed_mw > 0, _SHED, "needs shedding"), (shed_mw == 0, _CALM, "does not")):
        plane.scatter(
            rocof_hz_s[which], moved_hz[which], np.where(held_out[which], 12, 2), colour, label=name
        )
    plane.set(xlabel="ROCOF (Hz/s)", ylabel="Frequency (Hz)", xlim=plane.get_xlim(), ylim=plane.get_ylim())
    ends = plane.get_xlim()
    plane.plot(ends, [classifier.distance_hz(usual_pu, 0, rocof) for rocof in ends], "k", label="hyperplane")
    plane.ticklabel_format(useOffset=False)
    plane.legend(fontsize="small")

    shown = held_out & (shed_mw > 0)
    estimate_mw = np.array([regressor.shed_mw(*row) for row in rows[shown]])
    residuals.axhline(0, color="k", linewidth=0.8)
    residuals.scatter(shed_mw[shown], estimate_mw - shed_mw[shown], 12, _SHED)
    residuals.set(xlabel="Least that works (MW)", ylabel="Held-out residual (MW)")
