# One voltage zone: the PMU at its pilot bus, and the breakers of its feeders.
version: 1
name: z4

sources:
  - {name: pmu-z4, url: "tcp://127.0.0.1:4715", idcode: 20}

# nominal_kv is line to line. `bus` tells the testbed where to measure.
pilots:
  - {name: b20, zone: z4, source: pmu-z4, station: "BUS 20", phasor: V1, nominal_kv: 345, bus: 20}

# control: select is select-before-operate; direct is direct operate.
outstations:
  - {name: rtu-z4, url: "tcp://127.0.0.1:20003", address: 13, master_address: 1, control: select}

# Priority 1 goes first; a protected feeder never goes. Each is named after its load in the network.
# Its MW comes live from an analog of the PMU; `mw` is the fallback.
feeders:
  - {name: L20-1, zone: z4, outstation: rtu-z4, trip_index: 0, status_index: 0, mw: 136, live_mw: {source: pmu-z4, analog: P0}, priority: 1, bus: 20}
  - {name: L20-2, zone: z4, outstation: rtu-z4, trip_index: 1, status_index: 1, mw: 136, live_mw: {source: pmu-z4, analog: P1}, priority: 2, bus: 20}
  - {name: L20-3, zone: z4, outstation: rtu-z4, trip_index: 2, status_index: 2, mw: 136, live_mw: {source: pmu-z4, analog: P2}, priority: 3, bus: 20}
  - {name: L20-4, zone: z4, outstation: rtu-z4, trip_index: 3, status_index: 3, mw: 136, live_mw: {source: pmu-z4, analog: P3}, priority: 4, bus: 20}
  - {name: L20-5, zone: z4, outstation: rtu-z4, trip_index: 4, status_index: 4, mw: 136, live_mw: {source: pmu-z4, analog: P4}, protected: true, bus: 20}
