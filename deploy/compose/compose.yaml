# A broker and the agent. Set AGENT_PASSWORD and SENSOR_PASSWORD, then: docker compose up -d

services:
  broker:
    image: eclipse-mosquitto:2
    environment:
      AGENT_PASSWORD: ${AGENT_PASSWORD:?choose a password for the agent}
      SENSOR_PASSWORD: ${SENSOR_PASSWORD:?choose a password for the sensors}
    command: [sh, /mosquitto/config/start-broker.sh]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./start-broker.sh:/mosquitto/config/start-broker.sh:ro
      - broker:/mosquitto/data
    # Passwords travel in the clear. Add TLS before opening this port to a network.
    ports: ["127.0.0.1:1883:1883"]
    stop_grace_period: 30s
    restart: unless-stopped

  agent:
    build: { context: ../.., dockerfile: deploy/Dockerfile }
    depends_on: [broker]
    environment:
      AGENT_PASSWORD: ${AGENT_PASSWORD}
    volumes:
      - ./agent.toml:/etc/stablewatch/agent.toml:ro
      - state:/var/lib/stablewatch
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    mem_limit: 2g
    stop_grace_period: 30s
    restart: unless-stopped

volumes:
  broker:
  state:
