# One voltage zone: the PMU at its pilot bus, and the breakers of its feeders.
version: 1
name: z2

sources:
  - {name: pmu-z2, url: "tcp://127.0.0.1:4713", idcode: 28}

# nominal_kv is line to line. `bus` tells the testbed where to measure.
pilots:
  - {name: b28, zone: z2, source: pmu-z2, station: "BUS 28", phasor: V1, nominal_kv: 345, bus: 28}

# control: select is select-before-operate; direct is direct operate.
outstations:
  - {name: rtu-z2, url: "tcp://127.0.0.1:20001", address: 11, master_address: 1, control: select}

# Priority 1 goes first; a protected feeder never goes. Each is named after its load in the network.
# Its MW comes live from an analog of the PMU; `mw` is the fallback.
feeders:
  - {name: L26-1, zone: z2, outstation: rtu-z2, trip_index: 0, status_index: 0, mw: 27.8, live_mw: {source: pmu-z2, analog: P0}, priority: 1, bus: 26}
  - {name: L26-2, zone: z2, outstation: rtu-z2, trip_index: 1, status_index: 1, mw: 27.8, live_mw: {source: pmu-z2, analog: P1}, priority: 2, bus: 26}
  - {name: L26-3, zone: z2, outstation: rtu-z2, trip_index: 2, status_index: 2, mw: 27.8, live_mw: {source: pmu-z2, analog: P2}, priority: 3, bus: 26}
  - {name: L26-4, zone: z2, outstation: rtu-z2, trip_index: 3, status_index: 3, mw: 27.8, live_mw: {source: pmu-z2, analog: P3}, priority: 4, bus: 26}
  - {name: L26-5, zone: z2, outstation: rtu-z2, trip_index: 4, status_index: 4, mw: 27.8, live_mw: {source: pmu-z2, analog: P4}, protected: true, bus: 26}
  - {name: L27-1, zone: z2, outstation: rtu-z2, trip_index: 5, status_index: 5, mw: 56.2, live_mw: {source: pmu-z2, analog: P5}, priority: 1, bus: 27}
  - {name: L27-2, zone: z2, outstation: rtu-z2, trip_index: 6, status_index: 6, mw: 56.2, live_mw: {source: pmu-z2, analog: P6}, priority: 2, bus: 27}
  - {name: L27-3, zone: z2, outstation: rtu-z2, trip_index: 7, status_index: 7, mw: 56.2, live_mw: {source: pmu-z2, analog: P7}, priority: 3, bus: 27}
  - {name: L27-4, zone: z2, outstation: rtu-z2, trip_index: 8, status_index: 8, mw: 56.2, live_mw: {source: pmu-z2, analog: P8}, priority: 4, bus: 27}
  - {name: L27-5, zone: z2, outstation: rtu-z2, trip_index: 9, status_index: 9, mw: 56.2, live_mw: {source: pmu-z2, analog: P9}, protected: true, bus: 27}
  - {name: L28-1, zone: z2, outstation: rtu-z2, trip_index: 10, status_index: 10, mw: 41.2, live_mw: {source: pmu-z2, analog: P10}, priority: 1, bus: 28}
  - {name: L28-2, zone: z2, outstation: rtu-z2, trip_index: 11, status_index: 11, mw: 41.2, live_mw: {source: pmu-z2, analog: P11}, priority: 2, bus: 28}
  - {name: L28-3, zone: z2, outstation: rtu-z2, trip_index: 12, status_index: 12, mw: 41.2, live_mw: {source: pmu-z2, analog: P12}, priority: 3, bus: 28}
  - {name: L28-4, zone: z2, outstation: rtu-z2, trip_index: 13, status_index: 13, mw: 41.2, live_mw: {source: pmu-z2, analog: P13}, priority: 4, bus: 28}
  - {name: L28-5, zone: z2, outstation: rtu-z2, trip_index: 14, status_index: 14, mw: 41.2, live_mw: {source: pmu-z2, analog: P14}, protected: true, bus: 28}
  - {name: L29-1, zone: z2, outstation: rtu-z2, trip_index: 15, status_index: 15, mw: 56.7, live_mw: {source: pmu-z2, analog: P15}, priority: 1, bus: 29}
  - {name: L29-2, zone: z2, outstation: rtu-z2, trip_index: 16, status_index: 16, mw: 56.7, live_mw: {source: pmu-z2, analog: P16}, priority: 2, bus: 29}
  - {name: L29-3, zone: z2, outstation: rtu-z2, trip_index: 17, status_index: 17, mw: 56.7, live_mw: {source: pmu-z2, analog: P17}, priority: 3, bus: 29}
  - {name: L29-4, zone: z2, outstation: rtu-z2, trip_index: 18, status_index: 18, mw: 56.7, live_mw: {source: pmu-z2, analog: P18}, priority: 4, bus: 29}
  - {name: L29-5, zone: z2, outstation: rtu-z2, trip_index: 19, status_index: 19, mw: 56.7, live_mw: {source: pmu-z2, analog: P19}, protected: true, bus: 29}
