# Three nodes on one host: docker compose up --build --wait
name: keelson

x-node: &node
  build: .
  restart: unless-stopped
  stop_grace_period: 30s
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]

x-settings: &settings
  KEELSON_MEMBERS: 1=keelson-1:2380,2=keelson-2:2380,3=keelson-3:2380

# The ports are published on loopback only, because there is no TLS and no login.
services:
  keelson-1:
    <<: *node
    hostname: keelson-1
    environment:
      <<: *settings
      KEELSON_ID: "1"
    ports: ["127.0.0.1:2379:2379"]
    volumes: ["data-1:/data"]
  keelson-2:
    <<: *node
    hostname: keelson-2
    environment:
      <<: *settings
      KEELSON_ID: "2"
    ports: ["127.0.0.1:2479:2379"]
    volumes: ["data-2:/data"]
  keelson-3:
    <<: *node
    hostname: keelson-3
    environment:
      <<: *settings
      KEELSON_ID: "3"
    ports: ["127.0.0.1:2579:2379"]
    volumes: ["data-3:/data"]

volumes:
  data-1:
  data-2:
  data-3:
