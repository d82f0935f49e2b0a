# One voltage zone: the PMU at its pilot bus, and the breakers of its feeders.
version: 1
name: z5

sources:
  - {name: pmu-z5, url: "tcp://127.0.0.1:4716", idcode: 15}

# nominal_kv is line to line. `bus` tells the testbed where to measure.
pilots:
  - {name: b15, zone: z5, source: pmu-z5, station: "BUS 15", phasor: V1, nominal_kv: 345, bus: 15}

# control: select is select-before-operate; direct is direct operate.
outstations:
  - {name: rtu-z5, url: "tcp://127.0.0.1:20004", address: 14, master_address: 1, control: select}

# Priority 1 goes first; a protected feeder never goes. Each is named after its load in the network.
# Its MW comes live from an analog of the PMU; `mw` is the fallback.
feeders:
  - {name: L15-1, zone: z5, outstation: rtu-z5, trip_index: 0, status_index: 0, mw: 64, live_mw: {source: pmu-z5, analog: P0}, priority: 1, bus: 15}
  - {name: L15-2, zone: z5, outstation: rtu-z5, trip_index: 1, status_index: 1, mw: 64, live_mw: {source: pmu-z5, analog: P1}, priority: 2, bus: 15}
  - {name: L15-3, zone: z5, outstation: rtu-z5, trip_index: 2, status_index: 2, mw: 64, live_mw: {source: pmu-z5, analog: P2}, priority: 3, bus: 15}
  - {name: L15-4, zone: z5, outstation: rtu-z5, trip_index: 3, status_index: 3, mw: 64, live_mw: {source: pmu-z5, analog: P3}, priority: 4, bus: 15}
  - {name: L15-5, zone: z5, outstation: rtu-z5, trip_index: 4, status_index: 4, mw: 64, live_mw: {source: pmu-z5, analog: P4}, protected: true, bus: 15}
  - {name: L16-1, zone: z5, outstation: rtu-z5, trip_index: 5, status_index: 5, mw: 65.8, live_mw: {source: pmu-z5, analog: P5}, priority: 1, bus: 16}
  - {name: L16-2, zone: z5, outstation: rtu-z5, trip_index: 6, status_index: 6, mw: 65.8, live_mw: {source: pmu-z5, analog: P6}, priority: 2, bus: 16}
  - {name: L16-3, zone: z5, outstation: rtu-z5, trip_index: 7, status_index: 7, mw: 65.8, live_mw: {source: pmu-z5, analog: P7}, priority: 3, bus: 16}
  - {name: L16-4, zone: z5, outstation: rtu-z5, trip_index: 8, status_index: 8, mw: 65.8, live_mw: {source: pmu-z5, analog: P8}, priority: 4, bus: 16}
  - {name: L16-5, zone: z5, outstation: rtu-z5, trip_index: 9, status_index: 9, mw: 65.8, live_mw: {source: pmu-z5, analog: P9}, protected: true, bus: 16}
  - {name: L21-1, zone: z5, outstation: rtu-z5, trip_index: 10, status_index: 10, mw: 54.8, live_mw: {source: pmu-z5, analog: P10}, priority: 1, bus: 21}
  - {name: L21-2, zone: z5, outstation: rtu-z5, trip_index: 11, status_index: 11, mw: 54.8, live_mw: {source: pmu-z5, analog: P11}, priority: 2, bus: 21}
  - {name: L21-3, zone: z5, outstation: rtu-z5, trip_index: 12, status_index: 12, mw: 54.8, live_mw: {source: pmu-z5, analog: P12}, priority: 3, bus: 21}
  - {name: L21-4, zone: z5, outstation: rtu-z5, trip_index: 13, status_index: 13, mw: 54.8, live_mw: {source: pmu-z5, analog: P13}, priority: 4, bus: 21}
  - {name: L21-5, zone: z5, outstation: rtu-z5, trip_index: 14, status_index: 14, mw: 54.8, live_mw: {source: pmu-z5, analog: P14}, protected: true, bus: 21}
  - {name: L23-1, zone: z5, outstation: rtu-z5, trip_index: 15, status_index: 15, mw: 49.5, live_mw: {source: pmu-z5, analog: P15}, priority: 1, bus: 23}
  - {name: L23-2, zone: z5, outstation: rtu-z5, trip_index: 16, status_index: 16, mw: 49.5, live_mw: {source: pmu-z5, analog: P16}, priority: 2, bus: 23}
  - {name: L23-3, zone: z5, outstation: rtu-z5, trip_index: 17, status_index: 17, mw: 49.5, live_mw: {source: pmu-z5, analog: P17}, priority: 3, bus: 23}
  - {name: L23-4, zone: z5, outstation: rtu-z5, trip_index: 18, status_index: 18, mw: 49.5, live_mw: {source: pmu-z5, analog: P18}, priority: 4, bus: 23}
  - {name: L23-5, zone: z5, outstation: rtu-z5, trip_index: 19, status_index: 19, mw: 49.5, live_mw: {source: pmu-z5, analog: P19}, protected: true, bus: 23}
  - {name: L24-1, zone: z5, outstation: rtu-z5, trip_index: 20, status_index: 20, mw: 61.72, live_mw: {source: pmu-z5, analog: P20}, priority: 1, bus: 24}
  - {name: L24-2, zone: z5, outstation: rtu-z5, trip_index: 21, status_index: 21, mw: 61.72, live_mw: {source: pmu-z5, analog: P21}, priority: 2, bus: 24}
  - {name: L24-3, zone: z5, outstation: rtu-z5, trip_index: 22, status_index: 22, mw: 61.72, live_mw: {source: pmu-z5, analog: P22}, priority: 3, bus: 24}
  - {name: L24-4, zone: z5, outstation: rtu-z5, trip_index: 23, status_index: 23, mw: 61.72, live_mw: {source: pmu-z5, analog: P23}, priority: 4, bus: 24}
  - {name: L24-5, zone: z5, outstation: rtu-z5, trip_index: 24, status_index: 24, mw: 61.72, live_mw: {source: pmu-z5, analog: P24}, protected: true, bus: 24}
