# A load-shedding scheme wired to `gridshed testbed`. Paths are relative to this file.
version: 1
name: island
nominal_hz: 60

# Armed, because these breakers are the testbed's. On a real grid start with `monitor`,
# which decides and records but sends nothing.
mode: armed

substations: [substations/*.yaml]
state_dir: state

# The network that the testbed simulates. The daemon never reads it.
plant:
  case: "island.raw"
  dyr: "island.dyr"
  units_per_plant: 5
  feeders_per_load: 5
  largest_feeder_percent: 2
  loads: {motor_share: 0.2, p_power: 0.4, p_current: 0.3, q_power: 0, q_current: 0.3, p_frequency: 1, q_frequency: -1}

stages:
  # Under-frequency: percent of all feeders' load before the event.
  - {below_hz: 59.4, delay_s: 0.2, shed_percent: 6}
  - {below_hz: 59.2, delay_s: 0.2, shed_percent: 7}
  - {below_hz: 59.1, delay_s: 0.2, shed_percent: 9}
  - {below_hz: 59, delay_s: 0.2, shed_percent: 9}
  - {below_hz: 58.8, delay_s: 0.2, shed_percent: 9}
  - {below_hz: 58.6, delay_s: 0.2, shed_percent: 5}
  - {below_hz: 58.4, delay_s: 0.2, shed_percent: 5}
  # Under-voltage: percent of the load of the zone whose pilot is low.
  - {below_pu: 0.9, delay_s: 3, shed_percent: 5}
  - {below_pu: 0.92, delay_s: 8, shed_percent: 5}

# Without a model the stages alone answer a low frequency.
# Once `gridshed train` has made one, name it: `model: model.json`
sensitivities: sensitivities.json
api: {listen: "127.0.0.1:0", token_file: tokens}
model: model.json
