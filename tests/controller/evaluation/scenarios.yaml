# Cases for the shipped 39-bus scheme, each run in closed loop. docs/developing.md explains the keys.
cases:
  - name: a transformer loses a phase
    faults: [{at_s: 2, kind: scaled, pilot: b12, ratio: 0.67}]
    right: {alarms: [voltage z3]}

  - name: a transformer loses a phase, with stages alone
    method: stages
    faults: [{at_s: 2, kind: scaled, pilot: b20, ratio: 0.67}]
    right: {alarms: [voltage z4]}

  - name: a transformer fails slowly
    faults: [{at_s: 2, kind: scaled, pilot: b28, ratio: 0.8, over_s: 6}]
    right: {alarms: [voltage z2]}

  - name: switching, then a failed transformer
    events: [{at_s: 2, open: [15, 16]}]
    faults: [{at_s: 3, kind: scaled, pilot: b12, ratio: 0.85}]
    right: {alarms: [voltage z3]}

  - name: a failed transformer, then switching that takes its reading under the pickup
    faults: [{at_s: 2, kind: scaled, pilot: b15, ratio: 0.93}]
    events: [{at_s: 4, open: [15, 16]}]
    right: {alarms: [voltage z5]}

  - name: a fuse blows in a fault
    until_s: 26
    events: [{at_s: 2, fault: 14, for_s: 0.08}]
    faults: [{at_s: 2.04, kind: scaled, pilot: b12, ratio: 0.67}]
    right: {alarms: [voltage z3]}

  - name: a fuse blows three cycles after an outage that lowers its neighbour
    events: [{at_s: 2, open: [15, 16]}]
    faults: [{at_s: 2.05, kind: scaled, pilot: b12, ratio: 0.85}]
    right: {alarms: [voltage z3]}

  - name: a transformer drifts across that outage
    events: [{at_s: 2, open: [15, 16]}]
    faults: [{at_s: 1.9, kind: scaled, pilot: b20, ratio: 0.85, over_s: 1}]
    right: {alarms: [voltage z4]}

  - name: a fault, then a frozen pilot
    events: [{at_s: 2, fault: 4, for_s: 0.1, r_pu: 0.02}]
    faults: [{at_s: 2.08, kind: frozen, pilot: b12}]
    right: {alarms: [pilot b12]}

  - name: a fault, then a frozen stream
    events: [{at_s: 2, fault: 4, for_s: 0.1, r_pu: 0.02}]
    faults: [{at_s: 2.08, kind: frozen}]
    right: {alarms: [blind]}

  - name: a fault, then a silent concentrator
    events: [{at_s: 2, fault: 16, for_s: 0.1}]
    faults: [{at_s: 2.08, kind: silent}]
    right: {alarms: [blind]}

  - name: a silent pilot, then a plant is lost
    until_s: 30
    faults: [{at_s: 1, kind: silent, pilot: b18}]
    events: [{at_s: 3, trip: 35}]
    right: {sheds_in: [z1, z2, z3, z4, z5], alarms: [pilot b18], least_hz: 59.8}

  - name: a failed transformer, then a slow collapse elsewhere
    until_s: 60
    stressed: true
    faults: [{at_s: 1, kind: scaled, pilot: b28, ratio: 0.8}]
    events: [{at_s: 3, open: [3, 4]}, {at_s: 3, open: [4, 14]}, {at_s: 3, open: [10, 11]}]
    right: {sheds_in: [z3], alarms: [voltage z2], least_pu: 0.95}

  - name: a slow collapse whose only witness is silent
    until_s: 60
    stressed: true
    faults: [{at_s: 1, kind: silent, pilot: b15}]
    events: [{at_s: 3, open: [3, 4]}, {at_s: 3, open: [4, 14]}, {at_s: 3, open: [10, 11]}]
    right: {sheds_in: [z3], alarms: [pilot b15], least_pu: 0.95}

  - name: a sudden sag, with stages alone
    method: stages
    events: [{at_s: 2, load: 12, mw: 50, mvar: 400}]
    right: {sheds_in: [z3]}
