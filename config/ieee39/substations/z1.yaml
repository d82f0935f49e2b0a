# One voltage zone: the PMU at its pilot bus, and the breakers of its feeders.
version: 1
name: z1

sources:
  - {name: pmu-z1, url: "tcp://127.0.0.1:4712", idcode: 18}

# nominal_kv is line to line. `bus` tells the testbed where to measure.
pilots:
  - {name: b18, zone: z1, source: pmu-z1, station: "BUS 18", phasor: V1, nominal_kv: 345, bus: 18}

# control: select is select-before-operate; direct is direct operate.
outstations:
  - {name: rtu-z1, url: "tcp://127.0.0.1:20000", address: 10, master_address: 1, control: select}

# Priority 1 goes first; a protected feeder never goes. Each is named after its load in the network.
# Its MW comes live from an analog of the PMU; `mw` is the fallback.
feeders:
  - {name: L3-1, zone: z1, outstation: rtu-z1, trip_index: 0, status_index: 0, mw: 64.4, live_mw: {source: pmu-z1, analog: P0}, priority: 1, bus: 3}
  - {name: L3-2, zone: z1, outstation: rtu-z1, trip_index: 1, status_index: 1, mw: 64.4, live_mw: {source: pmu-z1, analog: P1}, priority: 2, bus: 3}
  - {name: L3-3, zone: z1, outstation: rtu-z1, trip_index: 2, status_index: 2, mw: 64.4, live_mw: {source: pmu-z1, analog: P2}, priority: 3, bus: 3}
  - {name: L3-4, zone: z1, outstation: rtu-z1, trip_index: 3, status_index: 3, mw: 64.4, live_mw: {source: pmu-z1, analog: P3}, priority: 4, bus: 3}
  - {name: L3-5, zone: z1, outstation: rtu-z1, trip_index: 4, status_index: 4, mw: 64.4, live_mw: {source: pmu-z1, analog: P4}, protected: true, bus: 3}
  - {name: L18-1, zone: z1, outstation: rtu-z1, trip_index: 5, status_index: 5, mw: 31.6, live_mw: {source: pmu-z1, analog: P5}, priority: 1, bus: 18}
  - {name: L18-2, zone: z1, outstation: rtu-z1, trip_index: 6, status_index: 6, mw: 31.6, live_mw: {source: pmu-z1, analog: P6}, priority: 2, bus: 18}
  - {name: L18-3, zone: z1, outstation: rtu-z1, trip_index: 7, status_index: 7, mw: 31.6, live_mw: {source: pmu-z1, analog: P7}, priority: 3, bus: 18}
  - {name: L18-4, zone: z1, outstation: rtu-z1, trip_index: 8, status_index: 8, mw: 31.6, live_mw: {source: pmu-z1, analog: P8}, priority: 4, bus: 18}
  - {name: L18-5, zone: z1, outstation: rtu-z1, trip_index: 9, status_index: 9, mw: 31.6, live_mw: {source: pmu-z1, analog: P9}, protected: true, bus: 18}
  - {name: L25-1, zone: z1, outstation: rtu-z1, trip_index: 10, status_index: 10, mw: 44.8, live_mw: {source: pmu-z1, analog: P10}, priority: 1, bus: 25}
  - {name: L25-2, zone: z1, outstation: rtu-z1, trip_index: 11, status_index: 11, mw: 44.8, live_mw: {source: pmu-z1, analog: P11}, priority: 2, bus: 25}
  - {name: L25-3, zone: z1, outstation: rtu-z1, trip_index: 12, status_index: 12, mw: 44.8, live_mw: {source: pmu-z1, analog: P12}, priority: 3, bus: 25}
  - {name: L25-4, zone: z1, outstation: rtu-z1, trip_index: 13, status_index: 13, mw: 44.8, live_mw: {source: pmu-z1, analog: P13}, priority: 4, bus: 25}
  - {name: L25-5, zone: z1, outstation: rtu-z1, trip_index: 14, status_index: 14, mw: 44.8, live_mw: {source: pmu-z1, analog: P14}, protected: true, bus: 25}
