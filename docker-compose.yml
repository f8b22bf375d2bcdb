# Kafka, the twin and the monitoring, on one machine. See docs/monitoring.md.
#
#     GRAFANA_PASSWORD=... docker compose --profile simulated up --build --scale twin=2
#
# A profile adds a service: simulated, opcua, opcua-secure, mqtt, topic, page or notify. Compose fills in the
# variables of every service, chosen or not. So none of theirs is demanded here, and twinctl says if one is
# missing.

name: plant-twin

# A merge replaces whole keys. A service with an `environment` of its own must merge this one into it.
x-log: &log
  TWIN_LOG: kafka://kafka:19092
  TWIN_KAFKA_RETENTION: 30d

# In the short form, a path without a folder would name a volume, and a missing file would become a folder.
x-file: &file
  type: bind
  read_only: true
  bind: { create_host_path: false }

x-plant-file: &plant-file
  <<: *file
  source: ${PLANT_FILE:-./twinctl/plant.toml}
  target: /etc/plant-twin/plant.toml

x-twinctl: &twinctl
  build: .
  environment: *log
  volumes: [*plant-file]
  depends_on:
    kafka: { condition: service_healthy }
  restart: unless-stopped
  init: true  # as process 1, twinctl would ignore SIGTERM while it starts
  stop_grace_period: 30s

x-outboxes: &outboxes outboxes:/home/twin/.local/state  # what waits for Kafka outlives the container

x-bridge: &bridge
  <<: *twinctl
  volumes: [*plant-file, *outboxes]

x-configured: &configured
  depends_on:
    # They read their configuration only when they start, so a new TWIN_WEBHOOK needs a restart.
    configure: { condition: service_completed_successfully, restart: true }
  restart: unless-stopped

x-probe: &probe
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 30s

services:
  kafka:
    # A broker can't open a later one's files: name the version that made the volume.
    image: apache/kafka:${KAFKA_VERSION:-4.2.2}
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: SERVICES
      KAFKA_LISTENERS: SERVICES://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: SERVICES://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: SERVICES:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      <<: *probe
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "localhost:19092"]
    restart: unless-stopped

  twin:
    <<: *twinctl
    # It publishes no port: only the other services can reach the metrics.
    command: [run, --plant, /etc/plant-twin/plant.toml, --metrics-host, 0.0.0.0, --metrics-port, "9108"]
    healthcheck:
      <<: *probe
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:9108/readyz')"]

  plant:
    <<: *twinctl
    profiles: [simulated]
    # The twin learns its references in the first two days of this past, and finds the upsets of the third.
    command: [simulate, --live, --history, 3d, --plant, /etc/plant-twin/plant.toml]
    healthcheck:
      <<: *probe
      test: [CMD, twinctl, runs]
      interval: 1m

  opcua: &opcua
    <<: *bridge
    profiles: [opcua]
    command: [bridge, opcua, --url, "${TWIN_OPCUA_URL:-}", --username, "${TWIN_OPCUA_USERNAME:-}",
              --plant, /etc/plant-twin/plant.toml]
    environment:
      <<: *log
      TWIN_OPCUA_PASSWORD: ${TWIN_OPCUA_PASSWORD:-}

  # Instead of opcua: a signed and encrypted session. The image's user, 10001, must be able to read the key.
  opcua-secure:
    <<: *opcua
    profiles: [opcua-secure]
    command: [bridge, opcua, --url, "${TWIN_OPCUA_URL:-}", --username, "${TWIN_OPCUA_USERNAME:-}",
              --certificate, /etc/plant-twin/certificate, --private-key, /etc/plant-twin/private-key,
              --server-certificate, /etc/plant-twin/server-certificate,
              --policy, "${TWIN_OPCUA_POLICY:-Basic256Sha256}", --plant, /etc/plant-twin/plant.toml]
    volumes:
      - *plant-file
      - *outboxes
      - <<: *file
        source: ${TWIN_OPCUA_CERTIFICATE:-./twin.pem}
        target: /etc/plant-twin/certificate
      - <<: *file
        source: ${TWIN_OPCUA_PRIVATE_KEY:-./twin-key.pem}
        target: /etc/plant-twin/private-key
      - <<: *file
        source: ${TWIN_OPCUA_SERVER_CERTIFICATE:-./plc.der}
        target: /etc/plant-twin/server-certificate

  mqtt:
    <<: *bridge
    profiles: [mqtt]
    command: [bridge, mqtt, --url, "${TWIN_MQTT_URL:-}", --username, "${TWIN_MQTT_USERNAME:-}",
              --topic, "${TWIN_MQTT_TOPIC:-#}", --plant, /etc/plant-twin/plant.toml]
    environment:
      <<: *log
      TWIN_MQTT_PASSWORD: ${TWIN_MQTT_PASSWORD:-}

  topic:
    <<: *bridge
    profiles: [topic]
    command: [bridge, topic, --topic, "${TWIN_TOPIC:-}", --source, "${TWIN_TOPIC_SOURCE:-}",
              --plant, /etc/plant-twin/plant.toml]

  page:
    <<: *twinctl
    profiles: [page]
    # A published port reaches the container from outside its loopback, so the page needs its token.
    command: [serve, --run, live, --host, 0.0.0.0, --port, "8050"]
    environment:
      <<: *log
      TWIN_TOKEN: ${TWIN_TOKEN:-}
    ports: ["127.0.0.1:8050:8050"]
    healthcheck:
      <<: *probe
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8050/healthz')"]

  notify:
    <<: *twinctl
    profiles: [notify]
    command: [notify, --run, live]
    # A ${NAME} in a URL is filled in inside the container: PASSWORD from below, and any other from this file.
    env_file: [{ path: notify.env, required: false }]
    environment:
      <<: *log
      TWIN_NOTIFY: ${TWIN_NOTIFY:-}
      PASSWORD: ${PASSWORD:-}

  configure:
    build: .
    command: [dashboards, build, --out, /config, --dns, --target, "twin:9108",
              --alertmanager, "alertmanager:9093", --prometheus, "http://prometheus:9090"]
    environment:
      TWIN_WEBHOOK: ${TWIN_WEBHOOK:-}
    volumes: ["config:/config"]

  prometheus:
    <<: *configured
    image: prom/prometheus:v3.16.0
    command:
      - --config.file=/config/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=30y
      - --web.enable-remote-write-receiver
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["config:/config:ro", "prometheus:/prometheus"]
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]

  alertmanager:
    <<: *configured
    image: prom/alertmanager:v0.35.0
    command:
      - --config.file=/config/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["config:/config:ro", "alertmanager:/alertmanager"]
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9093/-/ready"]

  grafana:
    <<: *configured
    image: grafana/grafana:13.3.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password for the admin of Grafana}
      GF_PATHS_PROVISIONING: /config/grafana/provisioning
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    ports: ["127.0.0.1:3000:3000"]
    volumes: ["config:/config:ro", "grafana:/var/lib/grafana"]
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]

volumes:
  kafka:
  outboxes:
  config:
  prometheus:
  alertmanager:
  grafana:
