version: 1
name: north

# C37.118 streams, from a PMU or a PDC, over TCP, TLS, UDP or a serial port.
sources:
  - {name: pmu, url: "tcp://127.0.0.1:4712", idcode: 18}

# The voltages that the scheme watches. station and phasor are the names in the stream's
# configuration frame. nominal_kv is line to line; the phasor is line-to-neutral volts.
# Where there is no positive sequence, write phases: [VA, VB, VC] in place of phasor.
pilots:
  - {name: b18, zone: z1, source: pmu, station: BUS 18, phasor: V1, nominal_kv: 345}

# DNP3 outstations. control is select (select before operate) or direct.
outstations:
  - {name: rtu, url: "tcp://127.0.0.1:20000", address: 10, master_address: 1, control: select}

# trip_index is a control relay output; status_index is a binary input, on when closed.
# Priority 1 goes first. A protected feeder never goes.
# For a measured load, add live_mw: {index: 0, scale: 0.001} or live_mw: {source: pmu, analog: P1}.
feeders:
  - {name: F1, zone: z1, outstation: rtu, trip_index: 0, status_index: 0, mw: 6.5, priority: 1}
  - {name: F2, zone: z1, outstation: rtu, trip_index: 1, status_index: 1, mw: 7.5, priority: 2}
  - {name: F3, zone: z1, outstation: rtu, trip_index: 2, status_index: 2, mw: 31.6, priority: 3}
  - {name: hospital, zone: z1, outstation: rtu, trip_index: 3, status_index: 3, mw: 54.4, protected: true}
