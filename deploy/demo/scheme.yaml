# The 39-bus scheme as the compose file runs it.
name: ieee39
nominal_hz: 60
mode: armed                      # these breakers are the testbed's
substations: [../../config/ieee39/substations/*.yaml]
model: ../../config/ieee39/model.json
plant: {case: ieee39}
state_dir: /var/lib/gridshed
api: {listen: "0.0.0.0:8080"}    # a published port cannot reach the container's loopback
mqtt: {url: "mqtt://127.0.0.1:1883"}

stages:
  # Under-frequency: percent of all feeders' load before the event.
  - {below_hz: 59.4, delay_s: 0.2, shed_percent: 6}
  - {below_hz: 59.2, delay_s: 0.2, shed_percent: 7}
  - {below_hz: 59.1, delay_s: 0.2, shed_percent: 9}
  - {below_hz: 59, delay_s: 0.2, shed_percent: 9}
  - {below_hz: 58.8, delay_s: 0.2, shed_percent: 9}
  - {below_hz: 58.6, delay_s: 0.2, shed_percent: 5}
  - {below_hz: 58.4, delay_s: 0.2, shed_percent: 5}
  # Under-voltage: percent of the load of the zone whose pilot is low.
  - {below_pu: 0.9, delay_s: 3, shed_percent: 5}
  - {below_pu: 0.92, delay_s: 8, shed_percent: 5}
