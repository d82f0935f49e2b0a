# One voltage zone: the PMU at its pilot bus, and the breakers of its feeders.
version: 1
name: coast

sources:
  - {name: pmu-coast, url: "tcp://127.0.0.1:45063", idcode: 204}

# nominal_kv is line to line. `bus` tells the testbed where to measure.
pilots:
  - {name: b204, zone: coast, source: pmu-coast, station: "BUS 204", phasor: V1, nominal_kv: 230, bus: 204}

# control: select is select-before-operate; direct is direct operate.
outstations:
  - {name: rtu-coast, url: "tcp://127.0.0.1:34935", address: 11, master_address: 1, control: select}

# Priority 1 goes first; a protected feeder never goes. Each is named after its load in the network.
# Its MW comes live from an analog of the PMU; `mw` is the fallback.
feeders:
  - {name: L201-1-1, zone: coast, outstation: rtu-coast, trip_index: 0, status_index: 0, mw: 15.621, live_mw: {source: pmu-coast, analog: P0}, priority: 1, bus: 201}
  - {name: L201-1-2, zone: coast, outstation: rtu-coast, trip_index: 1, status_index: 1, mw: 26.45, live_mw: {source: pmu-coast, analog: P1}, priority: 1, bus: 201}
  - {name: L201-1-3, zone: coast, outstation: rtu-coast, trip_index: 2, status_index: 2, mw: 19.757, live_mw: {source: pmu-coast, analog: P2}, priority: 2, bus: 201}
  - {name: L201-1-4, zone: coast, outstation: rtu-coast, trip_index: 3, status_index: 3, mw: 13.065, live_mw: {source: pmu-coast, analog: P3}, priority: 2, bus: 201}
  - {name: L201-1-5, zone: coast, outstation: rtu-coast, trip_index: 4, status_index: 4, mw: 23.894, live_mw: {source: pmu-coast, analog: P4}, priority: 3, bus: 201}
  - {name: L201-1-6, zone: coast, outstation: rtu-coast, trip_index: 5, status_index: 5, mw: 17.201, live_mw: {source: pmu-coast, analog: P5}, priority: 3, bus: 201}
  - {name: L201-1-7, zone: coast, outstation: rtu-coast, trip_index: 6, status_index: 6, mw: 28.03, live_mw: {source: pmu-coast, analog: P6}, priority: 4, bus: 201}
  - {name: L201-1-8, zone: coast, outstation: rtu-coast, trip_index: 7, status_index: 7, mw: 21.337, live_mw: {source: pmu-coast, analog: P7}, priority: 4, bus: 201}
  - {name: L201-1-9, zone: coast, outstation: rtu-coast, trip_index: 8, status_index: 8, mw: 14.644, live_mw: {source: pmu-coast, analog: P8}, protected: true, bus: 201}
  - {name: L202-1-1, zone: coast, outstation: rtu-coast, trip_index: 9, status_index: 9, mw: 25.648, live_mw: {source: pmu-coast, analog: P9}, priority: 1, bus: 202}
  - {name: L202-1-2, zone: coast, outstation: rtu-coast, trip_index: 10, status_index: 10, mw: 19.158, live_mw: {source: pmu-coast, analog: P10}, priority: 1, bus: 202}
  - {name: L202-1-3, zone: coast, outstation: rtu-coast, trip_index: 11, status_index: 11, mw: 12.668, live_mw: {source: pmu-coast, analog: P11}, priority: 1, bus: 202}
  - {name: L202-1-4, zone: coast, outstation: rtu-coast, trip_index: 12, status_index: 12, mw: 23.169, live_mw: {source: pmu-coast, analog: P12}, priority: 1, bus: 202}
  - {name: L202-1-5, zone: coast, outstation: rtu-coast, trip_index: 13, status_index: 13, mw: 16.679, live_mw: {source: pmu-coast, analog: P13}, priority: 2, bus: 202}
  - {name: L202-1-6, zone: coast, outstation: rtu-coast, trip_index: 14, status_index: 14, mw: 27.18, live_mw: {source: pmu-coast, analog: P14}, priority: 2, bus: 202}
  - {name: L202-1-7, zone: coast, outstation: rtu-coast, trip_index: 15, status_index: 15, mw: 20.69, live_mw: {source: pmu-coast, analog: P15}, priority: 2, bus: 202}
  - {name: L202-1-8, zone: coast, outstation: rtu-coast, trip_index: 16, status_index: 16, mw: 14.2, live_mw: {source: pmu-coast, analog: P16}, priority: 2, bus: 202}
  - {name: L202-1-9, zone: coast, outstation: rtu-coast, trip_index: 17, status_index: 17, mw: 24.701, live_mw: {source: pmu-coast, analog: P17}, priority: 3, bus: 202}
  - {name: L202-1-10, zone: coast, outstation: rtu-coast, trip_index: 18, status_index: 18, mw: 18.211, live_mw: {source: pmu-coast, analog: P18}, priority: 3, bus: 202}
  - {name: L202-1-11, zone: coast, outstation: rtu-coast, trip_index: 19, status_index: 19, mw: 11.722, live_mw: {source: pmu-coast, analog: P19}, priority: 3, bus: 202}
  - {name: L202-1-12, zone: coast, outstation: rtu-coast, trip_index: 20, status_index: 20, mw: 22.222, live_mw: {source: pmu-coast, analog: P20}, priority: 3, bus: 202}
  - {name: L202-1-13, zone: coast, outstation: rtu-coast, trip_index: 21, status_index: 21, mw: 15.733, live_mw: {source: pmu-coast, analog: P21}, priority: 4, bus: 202}
  - {name: L202-1-14, zone: coast, outstation: rtu-coast, trip_index: 22, status_index: 22, mw: 26.233, live_mw: {source: pmu-coast, analog: P22}, priority: 4, bus: 202}
  - {name: L202-1-15, zone: coast, outstation: rtu-coast, trip_index: 23, status_index: 23, mw: 19.744, live_mw: {source: pmu-coast, analog: P23}, priority: 4, bus: 202}
  - {name: L202-1-16, zone: coast, outstation: rtu-coast, trip_index: 24, status_index: 24, mw: 13.254, live_mw: {source: pmu-coast, analog: P24}, priority: 4, bus: 202}
  - {name: L202-1-17, zone: coast, outstation: rtu-coast, trip_index: 25, status_index: 25, mw: 23.755, live_mw: {source: pmu-coast, analog: P25}, protected: true, bus: 202}
  - {name: L202-1-18, zone: coast, outstation: rtu-coast, trip_index: 26, status_index: 26, mw: 17.265, live_mw: {source: pmu-coast, analog: P26}, protected: true, bus: 202}
  - {name: L202-1-19, zone: coast, outstation: rtu-coast, trip_index: 27, status_index: 27, mw: 27.766, live_mw: {source: pmu-coast, analog: P27}, protected: true, bus: 202}
  - {name: L204-1-1, zone: coast, outstation: rtu-coast, trip_index: 28, status_index: 28, mw: 11.941, live_mw: {source: pmu-coast, analog: P28}, priority: 1, bus: 204}
  - {name: L204-1-2, zone: coast, outstation: rtu-coast, trip_index: 29, status_index: 29, mw: 21.838, live_mw: {source: pmu-coast, analog: P29}, priority: 1, bus: 204}
  - {name: L204-1-3, zone: coast, outstation: rtu-coast, trip_index: 30, status_index: 30, mw: 15.721, live_mw: {source: pmu-coast, analog: P30}, priority: 1, bus: 204}
  - {name: L204-1-4, zone: coast, outstation: rtu-coast, trip_index: 31, status_index: 31, mw: 25.619, live_mw: {source: pmu-coast, analog: P31}, priority: 2, bus: 204}
  - {name: L204-1-5, zone: coast, outstation: rtu-coast, trip_index: 32, status_index: 32, mw: 19.502, live_mw: {source: pmu-coast, analog: P32}, priority: 2, bus: 204}
  - {name: L204-1-6, zone: coast, outstation: rtu-coast, trip_index: 33, status_index: 33, mw: 13.385, live_mw: {source: pmu-coast, analog: P33}, priority: 3, bus: 204}
  - {name: L204-1-7, zone: coast, outstation: rtu-coast, trip_index: 34, status_index: 34, mw: 23.282, live_mw: {source: pmu-coast, analog: P34}, priority: 3, bus: 204}
  - {name: L204-1-8, zone: coast, outstation: rtu-coast, trip_index: 35, status_index: 35, mw: 17.165, live_mw: {source: pmu-coast, analog: P35}, priority: 3, bus: 204}
  - {name: L204-1-9, zone: coast, outstation: rtu-coast, trip_index: 36, status_index: 36, mw: 11.048, live_mw: {source: pmu-coast, analog: P36}, priority: 4, bus: 204}
  - {name: L204-1-10, zone: coast, outstation: rtu-coast, trip_index: 37, status_index: 37, mw: 20.946, live_mw: {source: pmu-coast, analog: P37}, priority: 4, bus: 204}
  - {name: L204-1-11, zone: coast, outstation: rtu-coast, trip_index: 38, status_index: 38, mw: 14.829, live_mw: {source: pmu-coast, analog: P38}, protected: true, bus: 204}
  - {name: L204-1-12, zone: coast, outstation: rtu-coast, trip_index: 39, status_index: 39, mw: 24.726, live_mw: {source: pmu-coast, analog: P39}, protected: true, bus: 204}
