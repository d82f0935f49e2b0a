# One voltage zone: the PMU at its pilot bus, and the breakers of its feeders.
version: 1
name: north

sources:
  - {name: pmu-north, url: "tcp://127.0.0.1:44089", idcode: 103}

# nominal_kv is line to line. `bus` tells the testbed where to measure.
pilots:
  - {name: b103, zone: north, source: pmu-north, station: "BUS 103", phasor: V1, nominal_kv: 230, bus: 103}

# control: select is select-before-operate; direct is direct operate.
outstations:
  - {name: rtu-north, url: "tcp://127.0.0.1:45347", address: 10, master_address: 1, control: select}

# Priority 1 goes first; a protected feeder never goes. Each is named after its load in the network.
# Its MW comes live from an analog of the PMU; `mw` is the fallback.
feeders:
  - {name: L102-1-1, zone: north, outstation: rtu-north, trip_index: 0, status_index: 0, mw: 24, live_mw: {source: pmu-north, analog: P0}, priority: 1, bus: 102}
  - {name: L102-1-2, zone: north, outstation: rtu-north, trip_index: 1, status_index: 1, mw: 24, live_mw: {source: pmu-north, analog: P1}, priority: 2, bus: 102}
  - {name: L102-1-3, zone: north, outstation: rtu-north, trip_index: 2, status_index: 2, mw: 24, live_mw: {source: pmu-north, analog: P2}, priority: 3, bus: 102}
  - {name: L102-1-4, zone: north, outstation: rtu-north, trip_index: 3, status_index: 3, mw: 24, live_mw: {source: pmu-north, analog: P3}, priority: 4, bus: 102}
  - {name: L102-1-5, zone: north, outstation: rtu-north, trip_index: 4, status_index: 4, mw: 24, live_mw: {source: pmu-north, analog: P4}, protected: true, bus: 102}
  - {name: L103-1-1, zone: north, outstation: rtu-north, trip_index: 5, status_index: 5, mw: 23.071, live_mw: {source: pmu-north, analog: P5}, priority: 1, bus: 103}
  - {name: L103-1-2, zone: north, outstation: rtu-north, trip_index: 6, status_index: 6, mw: 16.416, live_mw: {source: pmu-north, analog: P6}, priority: 1, bus: 103}
  - {name: L103-1-3, zone: north, outstation: rtu-north, trip_index: 7, status_index: 7, mw: 27.184, live_mw: {source: pmu-north, analog: P7}, priority: 2, bus: 103}
  - {name: L103-1-4, zone: north, outstation: rtu-north, trip_index: 8, status_index: 8, mw: 20.529, live_mw: {source: pmu-north, analog: P8}, priority: 2, bus: 103}
  - {name: L103-1-5, zone: north, outstation: rtu-north, trip_index: 9, status_index: 9, mw: 13.874, live_mw: {source: pmu-north, analog: P9}, priority: 3, bus: 103}
  - {name: L103-1-6, zone: north, outstation: rtu-north, trip_index: 10, status_index: 10, mw: 24.642, live_mw: {source: pmu-north, analog: P10}, priority: 3, bus: 103}
  - {name: L103-1-7, zone: north, outstation: rtu-north, trip_index: 11, status_index: 11, mw: 17.987, live_mw: {source: pmu-north, analog: P11}, priority: 4, bus: 103}
  - {name: L103-1-8, zone: north, outstation: rtu-north, trip_index: 12, status_index: 12, mw: 28.755, live_mw: {source: pmu-north, analog: P12}, priority: 4, bus: 103}
  - {name: L103-1-9, zone: north, outstation: rtu-north, trip_index: 13, status_index: 13, mw: 22.1, live_mw: {source: pmu-north, analog: P13}, protected: true, bus: 103}
  - {name: L103-1-10, zone: north, outstation: rtu-north, trip_index: 14, status_index: 14, mw: 15.445, live_mw: {source: pmu-north, analog: P14}, protected: true, bus: 103}
