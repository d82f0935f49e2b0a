# A small scheme to copy. After each change: gridshed check scheme.yaml
# docs/settings.md lists every key. Paths start from this file's folder.
version: 1
name: valley
nominal_hz: 60

# monitor decides and records, but sends no control. Write armed once the decisions look right.
mode: monitor

substations: [substations/*.yaml]

# Without a model the stages alone answer a low frequency. `gridshed train` makes one.
# model: model.json

# Offer the trips and the scheme's state to a DNP3 master. Each feeder then needs a latch_index.
# outstation: {url: "tcp://127.0.0.1:20001", address: 10, master_address: 1, state_index: 100}

stages:
  # Frequency stages shed a percentage of all feeders' load before the event.
  - {below_hz: 59.4, delay_s: 0.2, shed_percent: 6}
  - {below_hz: 59.1, delay_s: 0.2, shed_percent: 7}
  # A voltage stage sheds a percentage of the load in the zone whose pilot is low.
  - {below_pu: 0.90, delay_s: 3, shed_percent: 5}
