# One voltage zone: the PMU at its pilot bus, and the breakers of its feeders.
version: 1
name: z3

sources:
  - {name: pmu-z3, url: "tcp://127.0.0.1:4714", idcode: 12}

# nominal_kv is line to line. `bus` tells the testbed where to measure.
pilots:
  - {name: b12, zone: z3, source: pmu-z3, station: "BUS 12", phasor: V1, nominal_kv: 345, bus: 12}

# control: select is select-before-operate; direct is direct operate.
outstations:
  - {name: rtu-z3, url: "tcp://127.0.0.1:20002", address: 12, master_address: 1, control: select}

# Priority 1 goes first; a protected feeder never goes. Each is named after its load in the network.
# Its MW comes live from an analog of the PMU; `mw` is the fallback.
feeders:
  - {name: L1-1, zone: z3, outstation: rtu-z3, trip_index: 0, status_index: 0, mw: 19.52, live_mw: {source: pmu-z3, analog: P0}, priority: 1, bus: 1}
  - {name: L1-2, zone: z3, outstation: rtu-z3, trip_index: 1, status_index: 1, mw: 19.52, live_mw: {source: pmu-z3, analog: P1}, priority: 2, bus: 1}
  - {name: L1-3, zone: z3, outstation: rtu-z3, trip_index: 2, status_index: 2, mw: 19.52, live_mw: {source: pmu-z3, analog: P2}, priority: 3, bus: 1}
  - {name: L1-4, zone: z3, outstation: rtu-z3, trip_index: 3, status_index: 3, mw: 19.52, live_mw: {source: pmu-z3, analog: P3}, priority: 4, bus: 1}
  - {name: L1-5, zone: z3, outstation: rtu-z3, trip_index: 4, status_index: 4, mw: 19.52, live_mw: {source: pmu-z3, analog: P4}, protected: true, bus: 1}
  - {name: L4-1, zone: z3, outstation: rtu-z3, trip_index: 5, status_index: 5, mw: 100, live_mw: {source: pmu-z3, analog: P5}, priority: 1, bus: 4}
  - {name: L4-2, zone: z3, outstation: rtu-z3, trip_index: 6, status_index: 6, mw: 100, live_mw: {source: pmu-z3, analog: P6}, priority: 2, bus: 4}
  - {name: L4-3, zone: z3, outstation: rtu-z3, trip_index: 7, status_index: 7, mw: 100, live_mw: {source: pmu-z3, analog: P7}, priority: 3, bus: 4}
  - {name: L4-4, zone: z3, outstation: rtu-z3, trip_index: 8, status_index: 8, mw: 100, live_mw: {source: pmu-z3, analog: P8}, priority: 4, bus: 4}
  - {name: L4-5, zone: z3, outstation: rtu-z3, trip_index: 9, status_index: 9, mw: 100, live_mw: {source: pmu-z3, analog: P9}, protected: true, bus: 4}
  - {name: L7-1, zone: z3, outstation: rtu-z3, trip_index: 10, status_index: 10, mw: 46.76, live_mw: {source: pmu-z3, analog: P10}, priority: 1, bus: 7}
  - {name: L7-2, zone: z3, outstation: rtu-z3, trip_index: 11, status_index: 11, mw: 46.76, live_mw: {source: pmu-z3, analog: P11}, priority: 2, bus: 7}
  - {name: L7-3, zone: z3, outstation: rtu-z3, trip_index: 12, status_index: 12, mw: 46.76, live_mw: {source: pmu-z3, analog: P12}, priority: 3, bus: 7}
  - {name: L7-4, zone: z3, outstation: rtu-z3, trip_index: 13, status_index: 13, mw: 46.76, live_mw: {source: pmu-z3, analog: P13}, priority: 4, bus: 7}
  - {name: L7-5, zone: z3, outstation: rtu-z3, trip_index: 14, status_index: 14, mw: 46.76, live_mw: {source: pmu-z3, analog: P14}, protected: true, bus: 7}
  - {name: L8-1, zone: z3, outstation: rtu-z3, trip_index: 15, status_index: 15, mw: 104.4, live_mw: {source: pmu-z3, analog: P15}, priority: 1, bus: 8}
  - {name: L8-2, zone: z3, outstation: rtu-z3, trip_index: 16, status_index: 16, mw: 104.4, live_mw: {source: pmu-z3, analog: P16}, priority: 2, bus: 8}
  - {name: L8-3, zone: z3, outstation: rtu-z3, trip_index: 17, status_index: 17, mw: 104.4, live_mw: {source: pmu-z3, analog: P17}, priority: 3, bus: 8}
  - {name: L8-4, zone: z3, outstation: rtu-z3, trip_index: 18, status_index: 18, mw: 104.4, live_mw: {source: pmu-z3, analog: P18}, priority: 4, bus: 8}
  - {name: L8-5, zone: z3, outstation: rtu-z3, trip_index: 19, status_index: 19, mw: 104.4, live_mw: {source: pmu-z3, analog: P19}, protected: true, bus: 8}
  - {name: L9-1, zone: z3, outstation: rtu-z3, trip_index: 20, status_index: 20, mw: 1.3, live_mw: {source: pmu-z3, analog: P20}, priority: 1, bus: 9}
  - {name: L9-2, zone: z3, outstation: rtu-z3, trip_index: 21, status_index: 21, mw: 1.3, live_mw: {source: pmu-z3, analog: P21}, priority: 2, bus: 9}
  - {name: L9-3, zone: z3, outstation: rtu-z3, trip_index: 22, status_index: 22, mw: 1.3, live_mw: {source: pmu-z3, analog: P22}, priority: 3, bus: 9}
  - {name: L9-4, zone: z3, outstation: rtu-z3, trip_index: 23, status_index: 23, mw: 1.3, live_mw: {source: pmu-z3, analog: P23}, priority: 4, bus: 9}
  - {name: L9-5, zone: z3, outstation: rtu-z3, trip_index: 24, status_index: 24, mw: 1.3, live_mw: {source: pmu-z3, analog: P24}, protected: true, bus: 9}
  - {name: L12-1, zone: z3, outstation: rtu-z3, trip_index: 25, status_index: 25, mw: 1.706, live_mw: {source: pmu-z3, analog: P25}, priority: 1, bus: 12}
  - {name: L12-2, zone: z3, outstation: rtu-z3, trip_index: 26, status_index: 26, mw: 1.706, live_mw: {source: pmu-z3, analog: P26}, priority: 2, bus: 12}
  - {name: L12-3, zone: z3, outstation: rtu-z3, trip_index: 27, status_index: 27, mw: 1.706, live_mw: {source: pmu-z3, analog: P27}, priority: 3, bus: 12}
  - {name: L12-4, zone: z3, outstation: rtu-z3, trip_index: 28, status_index: 28, mw: 1.706, live_mw: {source: pmu-z3, analog: P28}, priority: 4, bus: 12}
  - {name: L12-5, zone: z3, outstation: rtu-z3, trip_index: 29, status_index: 29, mw: 1.706, live_mw: {source: pmu-z3, analog: P29}, protected: true, bus: 12}
  - {name: L31-1, zone: z3, outstation: rtu-z3, trip_index: 30, status_index: 30, mw: 1.84, live_mw: {source: pmu-z3, analog: P30}, priority: 1, bus: 31}
  - {name: L31-2, zone: z3, outstation: rtu-z3, trip_index: 31, status_index: 31, mw: 1.84, live_mw: {source: pmu-z3, analog: P31}, priority: 2, bus: 31}
  - {name: L31-3, zone: z3, outstation: rtu-z3, trip_index: 32, status_index: 32, mw: 1.84, live_mw: {source: pmu-z3, analog: P32}, priority: 3, bus: 31}
  - {name: L31-4, zone: z3, outstation: rtu-z3, trip_index: 33, status_index: 33, mw: 1.84, live_mw: {source: pmu-z3, analog: P33}, priority: 4, bus: 31}
  - {name: L31-5, zone: z3, outstation: rtu-z3, trip_index: 34, status_index: 34, mw: 1.84, live_mw: {source: pmu-z3, analog: P34}, protected: true, bus: 31}
  - {name: L39-1, zone: z3, outstation: rtu-z3, trip_index: 35, status_index: 35, mw: 220.8, live_mw: {source: pmu-z3, analog: P35}, priority: 1, bus: 39}
  - {name: L39-2, zone: z3, outstation: rtu-z3, trip_index: 36, status_index: 36, mw: 220.8, live_mw: {source: pmu-z3, analog: P36}, priority: 2, bus: 39}
  - {name: L39-3, zone: z3, outstation: rtu-z3, trip_index: 37, status_index: 37, mw: 220.8, live_mw: {source: pmu-z3, analog: P37}, priority: 3, bus: 39}
  - {name: L39-4, zone: z3, outstation: rtu-z3, trip_index: 38, status_index: 38, mw: 220.8, live_mw: {source: pmu-z3, analog: P38}, priority: 4, bus: 39}
  - {name: L39-5, zone: z3, outstation: rtu-z3, trip_index: 39, status_index: 39, mw: 220.8, live_mw: {source: pmu-z3, analog: P39}, protected: true, bus: 39}
