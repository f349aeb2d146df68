#!/bin/sh
# Writes the accounts, from the environment, and starts Mosquitto.
set -eu
umask 077
data=/mosquitto/data

printf 'agent:%s\nsensor:%s\n' "$AGENT_PASSWORD" "$SENSOR_PASSWORD" >"$data/passwords"
mosquitto_passwd -U "$data/passwords"

# Only the agent can say that something is stable.
cat >"$data/rules" <<'RULES'
user agent
topic read sensors/#
topic readwrite stablewatch/#

user sensor
topic write sensors/#
topic read stablewatch/#
RULES

if [ "$(id -u)" = 0 ]; then chown -R mosquitto "$data"; fi
exec mosquitto -c /mosquitto/config/mosquitto.conf
