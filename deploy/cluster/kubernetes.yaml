# The bridge and the workers, for a Kafka and an MQTT broker that you have.
# Put in your addresses and your image, then:
#   kubectl create secret generic stablewatch --from-literal=kafka=… --from-literal=mqtt=…
#   kubectl apply -f kubernetes.yaml

apiVersion: v1
kind: ConfigMap
metadata:
  name: stablewatch
data:
  cluster.toml: |
    # For the probes and Prometheus. The routes hold counts, and no stream's name.
    [web]
    listen = "0.0.0.0:8750"
    no_token = true

    [kafka]
    brokers = "kafka.example:9093"
    partitions = 12

    [kafka.settings]
    security.protocol = "sasl_ssl"
    sasl.mechanism = "SCRAM-SHA-512"
    sasl.username = "stablewatch"

    [kafka.settings_env]
    sasl.password = "KAFKA_PASSWORD"

    [sources.sensors]
    url = "mqtts://mqtt.example/sensors/#"
    username = "stablewatch"
    password_env = "MQTT_PASSWORD"

    [watches.settled]
    spread = 0.5
    for = "5min"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: stablewatch-worker
spec:
  replicas: 3
  # Workers with different watches would restart each other's streams.
  strategy: { type: Recreate }
  selector:
    matchLabels: { app: stablewatch-worker }
  template:
    metadata:
      labels: { app: stablewatch-worker }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "8750" }
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: worker
          image: stablewatch:cluster
          args: [cluster, /etc/stablewatch/cluster.toml, --state, /var/lib/stablewatch]
          env:
            - name: KAFKA_PASSWORD
              valueFrom:
                secretKeyRef: { name: stablewatch, key: kafka }
          ports:
            - { name: web, containerPort: 8750 }
          livenessProbe:
            httpGet: { path: /healthz, port: web }
            initialDelaySeconds: 15
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: web }
            timeoutSeconds: 5
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/stablewatch, readOnly: true }
            - { name: state, mountPath: /var/lib/stablewatch }
      volumes:
        - name: config
          configMap: { name: stablewatch }
        # Only a copy of what Kafka holds.
        - name: state
          emptyDir: {}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: stablewatch-bridge
spec:
  # Two would take the MQTT session from each other.
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app: stablewatch-bridge }
  template:
    metadata:
      labels: { app: stablewatch-bridge }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "8750" }
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: bridge
          image: stablewatch:cluster
          args: [bridge, /etc/stablewatch/cluster.toml]
          env:
            - name: KAFKA_PASSWORD
              valueFrom:
                secretKeyRef: { name: stablewatch, key: kafka }
            - name: MQTT_PASSWORD
              valueFrom:
                secretKeyRef: { name: stablewatch, key: mqtt }
          ports:
            - { name: web, containerPort: 8750 }
          livenessProbe:
            httpGet: { path: /healthz, port: web }
            initialDelaySeconds: 15
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: web }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 500m, memory: 256Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/stablewatch, readOnly: true }
      volumes:
        - name: config
          configMap: { name: stablewatch }
