# Mosquitto, the bridge, one Kafka node and two workers: a cluster to try on one machine.
# Set AGENT_PASSWORD and SENSOR_PASSWORD, then: docker compose up -d

x-stablewatch: &stablewatch
  build:
    context: ../..
    dockerfile: deploy/Dockerfile
    args: { PACKAGE: ".[cluster]" }
  volumes:
    - ./cluster.toml:/etc/stablewatch/cluster.toml:ro
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 60s
  # Both commands end if Kafka is not up yet.
  restart: unless-stopped

services:
  broker:
    extends: { file: ../compose/compose.yaml, service: broker }

  # Without replicas, passwords or TLS, so its port is not published.
  kafka:
    image: apache/kafka:4.0.0
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes:
      - kafka:/var/lib/kafka/data
    restart: unless-stopped

  bridge:
    <<: *stablewatch
    command: [bridge, /etc/stablewatch/cluster.toml]
    depends_on: [broker, kafka]
    environment:
      AGENT_PASSWORD: ${AGENT_PASSWORD}

  # The image gives each copy a volume of its own.
  worker:
    <<: *stablewatch
    command: [cluster, /etc/stablewatch/cluster.toml, --state, /var/lib/stablewatch]
    depends_on: [kafka]
    deploy: { replicas: 2 }
    mem_limit: 2g

volumes:
  broker:
  kafka:
