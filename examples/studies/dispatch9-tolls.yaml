# gridshed study dispatch dispatch9.m --study dispatch9-tolls.yaml --out-branch 5-7
version: 1
cost_per_mwh: 100
loads:
  - {bus: 5, max_share: 0.1520}
  - {bus: 6, max_share: 0.1653}
  - {bus: 8, max_share: 0.1406}
dispatch:
  ratings_in: mw  # as published
  units:
    - {generator: 1, ramp_up_mw: 50, ramp_down_mw: 50}
    - {generator: 2, ramp_up_mw: 35, ramp_down_mw: 35, condenser: true}
    - {generator: 3, ramp_up_mw: 35, ramp_down_mw: 35, condenser: true}
  benefits:
    - {bus: 5, a: -0.1047, b: 38.665}
    - {bus: 6, a: -0.0231, b: 16.844}
    - {bus: 8, a: -0.0431, b: 21.630}
  branches:
    - {branch: 1-4, toll_per_mw: 0.6}
    - {branch: 2-7, toll_per_mw: 0.6}
    - {branch: 3-9, toll_per_mw: 1.2}
    - {branch: 4-5, toll_per_mw: 0.3}
    - {branch: 4-6, toll_per_mw: 2.4}
    - {branch: 5-7, toll_per_mw: 2.8}
    - {branch: 6-9, toll_per_mw: 2.8}
    - {branch: 7-8, toll_per_mw: 2.4}
    - {branch: 8-9, toll_per_mw: 0.3}
