# One voltage zone: the PMU at its pilot bus, and the breakers of its feeders.
version: 1
name: south

sources:
  - {name: pmu-south, url: "tcp://127.0.0.1:44547", idcode: 303}

# nominal_kv is line to line. `bus` tells the testbed where to measure.
pilots:
  - {name: b303, zone: south, source: pmu-south, station: "BUS 303", phasor: V1, nominal_kv: 230, bus: 303}

# control: select is select-before-operate; direct is direct operate.
outstations:
  - {name: rtu-south, url: "tcp://127.0.0.1:39545", address: 12, master_address: 1, control: select}

# Priority 1 goes first; a protected feeder never goes. Each is named after its load in the network.
# Its MW comes live from an analog of the PMU; `mw` is the fallback.
feeders:
  - {name: L302-1-1, zone: south, outstation: rtu-south, trip_index: 0, status_index: 0, mw: 23.455, live_mw: {source: pmu-south, analog: P0}, priority: 1, bus: 302}
  - {name: L302-1-2, zone: south, outstation: rtu-south, trip_index: 1, status_index: 1, mw: 16.632, live_mw: {source: pmu-south, analog: P1}, priority: 1, bus: 302}
  - {name: L302-1-3, zone: south, outstation: rtu-south, trip_index: 2, status_index: 2, mw: 27.673, live_mw: {source: pmu-south, analog: P2}, priority: 1, bus: 302}
  - {name: L302-1-4, zone: south, outstation: rtu-south, trip_index: 3, status_index: 3, mw: 20.849, live_mw: {source: pmu-south, analog: P3}, priority: 2, bus: 302}
  - {name: L302-1-5, zone: south, outstation: rtu-south, trip_index: 4, status_index: 4, mw: 14.025, live_mw: {source: pmu-south, analog: P4}, priority: 2, bus: 302}
  - {name: L302-1-6, zone: south, outstation: rtu-south, trip_index: 5, status_index: 5, mw: 25.066, live_mw: {source: pmu-south, analog: P5}, priority: 3, bus: 302}
  - {name: L302-1-7, zone: south, outstation: rtu-south, trip_index: 6, status_index: 6, mw: 18.243, live_mw: {source: pmu-south, analog: P6}, priority: 3, bus: 302}
  - {name: L302-1-8, zone: south, outstation: rtu-south, trip_index: 7, status_index: 7, mw: 29.284, live_mw: {source: pmu-south, analog: P7}, priority: 4, bus: 302}
  - {name: L302-1-9, zone: south, outstation: rtu-south, trip_index: 8, status_index: 8, mw: 22.46, live_mw: {source: pmu-south, analog: P8}, priority: 4, bus: 302}
  - {name: L302-1-10, zone: south, outstation: rtu-south, trip_index: 9, status_index: 9, mw: 15.636, live_mw: {source: pmu-south, analog: P9}, protected: true, bus: 302}
  - {name: L302-1-11, zone: south, outstation: rtu-south, trip_index: 10, status_index: 10, mw: 26.677, live_mw: {source: pmu-south, analog: P10}, protected: true, bus: 302}
  - {name: L303-1-1, zone: south, outstation: rtu-south, trip_index: 11, status_index: 11, mw: 30, live_mw: {source: pmu-south, analog: P11}, priority: 1, bus: 303}
  - {name: L303-1-2, zone: south, outstation: rtu-south, trip_index: 12, status_index: 12, mw: 30, live_mw: {source: pmu-south, analog: P12}, priority: 2, bus: 303}
  - {name: L303-1-3, zone: south, outstation: rtu-south, trip_index: 13, status_index: 13, mw: 30, live_mw: {source: pmu-south, analog: P13}, priority: 3, bus: 303}
  - {name: L303-1-4, zone: south, outstation: rtu-south, trip_index: 14, status_index: 14, mw: 30, live_mw: {source: pmu-south, analog: P14}, priority: 4, bus: 303}
  - {name: L303-1-5, zone: south, outstation: rtu-south, trip_index: 15, status_index: 15, mw: 30, live_mw: {source: pmu-south, analog: P15}, protected: true, bus: 303}
