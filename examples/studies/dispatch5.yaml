# gridshed study dispatch dispatch5.m --study dispatch5.yaml --out-branch 1-2 --out-branch 2-3
version: 1
cost_per_mwh: 100
dispatch:
  units:
    - {generator: 1, ramp_up_mw: 50, ramp_down_mw: 50}
    - {generator: 2, ramp_up_mw: 35, ramp_down_mw: 35}
  benefits:
    - {bus: 2, a: -0.2147, b: 21.43}
    - {bus: 3, a: -0.0531, b: 23.00}
    - {bus: 4, a: -0.0531, b: 22.48}
    - {bus: 5, a: -0.0930, b: 22.11}
  branches:
    - {branch: 1-5, emergency_mw: 110}
