# Lets the daemon and the testbed open the raw socket that GOOSE needs. See docs/goose-tools.md.
#   docker compose -f deploy/compose.yaml -f deploy/compose.goose.yaml up --build
#
# Docker gives added capabilities to root alone. So the container starts as root, and setpriv becomes
# the image's user, keeping NET_RAW and nothing else.
x-goose: &goose
  user: "0"
  cap_add: [NET_RAW, SETUID, SETGID]
  entrypoint:
    - setpriv
    - --reuid=10001
    - --regid=10001
    - --clear-groups
    - --inh-caps=-all,+net_raw
    - --ambient-caps=+net_raw
    - gridshed

services:
  testbed: *goose
  daemon: *goose
