# The simulated 39-bus grid, the daemon and a broker. See docs/deploy.md.
#   GRIDSHED_TOKEN=... docker compose -f deploy/compose.yaml up --build
#
# All three share the broker's network namespace, so the scheme's loopback addresses work unchanged,
# and nothing outside can reach the simulated breakers.
name: gridshed

x-gridshed: &gridshed
  build: {context: .., dockerfile: deploy/Containerfile}
  platform: linux/amd64
  network_mode: service:broker
  depends_on: [broker]
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes:
    - ./demo/scheme.yaml:/etc/gridshed/deploy/demo/scheme.yaml:ro
    - ../config:/etc/gridshed/config:ro
    - state:/var/lib/gridshed

services:
  broker:
    image: eclipse-mosquitto:2
    volumes:
      - ./demo/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
    ports: ["127.0.0.1:1883:1883", "127.0.0.1:8080:8080"]

  testbed:
    <<: *gridshed
    command: [testbed, /etc/gridshed/deploy/demo/scheme.yaml, --loss-mw, "600", --at, "60"]
    stdin_open: true

  daemon:
    <<: *gridshed
    command: [run, /etc/gridshed/deploy/demo/scheme.yaml]
    environment:
      GRIDSHED_TOKEN: ${GRIDSHED_TOKEN:?set it to a long random text, which the page will ask for}
    restart: unless-stopped

volumes:
  state:
