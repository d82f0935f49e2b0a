"""The smallest complete scheme, which the settings' and the daemon's tests start from."""

SCHEME = """\
name: valley
nominal_hz: 60
mode: armed                 # default monitor: decide and record, send nothing
substations: [substations/*.yaml]
state_dir: state
api: {listen: "127.0.0.1:8080"}
# model: model.json         # without a model only the stages act
stages:                     # percent of all feeders' load before the event
  - {below_hz: 59.4, delay_s: 0.2, shed_percent: 6}
  - {below_pu: 0.90, delay_s: 3, shed_percent: 5}     # of the feeders of that zone
"""

NORTH = """\
name: north
sources:
  - {name: pmu, url: "tcp://127.0.0.1:4712", idcode: 18}
pilots:                     # nominal_kv is line to line; phasors are line-to-neutral volts
  - {name: b18, zone: z1, source: pmu, station: BUS 18, phasor: V1, nominal_kv: 345}
outstations:                # control: select (the default) or direct
  - {name: rtu, url: "tcp://127.0.0.1:20000", address: 10, master_address: 1, control: direct}
feeders:                    # priority 1 goes first; `protected: true` never goes
  - {name: F1, zone: z1, outstation: rtu, trip_index: 0, status_index: 0, mw: 31.6, priority: 1}
"""

GOOSE_NORTH = NORTH.replace("priority: 1", "priority: 3") + (
    "  - {name: G1, zone: z1, mw: 20, live_mw: {index: 3, scale: 0.001},\n"
    "     goose: {trip_index: 0, close_index: 2, status: bay1, status_index: 0}}\n"
    "  - {name: G2, zone: z1, mw: 20, priority: 2, goose: {trip_index: 1, status: bay1, status_index: 2}}\n"
    "goose:\n"
    "  interface: station0\n"
    "  publish: {gocb_ref: GRIDSHED/LLN0$GO$trips, dataset: GRIDSHED/LLN0$trips, appid: 0x8001,\n"
    '            mac: "01:0c:cd:01:00:01"}\n'
    '  subscribe: [{name: bay1, gocb_ref: BAY1/LLN0$GO$status, mac: "01:0c:cd:01:00:02", conf_rev: 1}]\n'
)


def edited(text, changes):
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    return text


def write_scheme(folder, scheme=SCHEME, north=NORTH, **others):
    (folder / "substations").mkdir(exist_ok=True)
    for name, text in {"north": north, **others}.items():
        (folder / "substations" / f"{name}.yaml").write_text(text)
    (folder / "scheme.yaml").write_text(scheme)
    return folder / "scheme.yaml"
