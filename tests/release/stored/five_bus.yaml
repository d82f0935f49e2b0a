# Feeders and prices for five_bus.m. They are made up, to show the keys.
version: 1
cost_per_mwh: 1533
loads:
  - {name: Hospital, protected: true}
  - {name: Pumps, interruptible: true}
  - {bus: 3, cost_per_mwh: 2500}
voltages:
  - {min_pu: 0.9, max_pu: 1.1}
feeders:
  - {name: Hospital, bus: 1, mw: 20}
  - {name: Pumps, bus: 1, mw: 6}
  - {name: Mill, bus: 1, mw: 12}
  - {name: North, bus: 1, mw: 25}
  - {name: South, bus: 1, mw: 40}
