# gridshed study reserve thirteen_bus.m --study thirteen_bus.yaml --out-branch 4-8
# No `taps` are listed, so every transformer has a changer: 0.9 to 1.1 in steps of 0.0125.
version: 1

shunts:
  - {name: C4a, bus: 4, mvar: 20}
  - {name: C4b, bus: 4, mvar: 20}
  - {name: C4c, bus: 4, mvar: 40}
  - {name: C6, bus: 6, mvar: 41}
  - {name: R6, bus: 6, mvar: -20}

reserve:
  floor_percent: 70
  # The steps of each bank that are on. Each line replaces the one before it.
  capacitor_order:
    - {C4a: 1}
    - {C4a: 1, C4b: 1}
    - {C6: 1}
    - {C4a: 1, C4b: 1, C4c: 1}
    - {C4a: 1, C6: 1}
    - {C4a: 1, C4b: 1, C6: 1}
    - {C4a: 1, C4b: 1, C4c: 1, C6: 1}
