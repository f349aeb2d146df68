# Prometheus alert rules, for a scrape job named stablewatch.
groups:
  - name: stablewatch
    rules:
      - alert: StablewatchDown
        expr: up{job="stablewatch"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer, so nothing is being watched."

      - alert: StablewatchEventsDropped
        expr: increase(stablewatch_outbox_dropped_total[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "The sink {{ $labels.sink }} has missed events, because its outbox is full."

      - alert: StablewatchSourceDown
        expr: stablewatch_source_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The source {{ $labels.source }} is not connected."

      - alert: StablewatchSourceBehind
        expr: stablewatch_source_lag_seconds > 60
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The source {{ $labels.source }} has a backlog that does not go away."

      - alert: StablewatchSinkStuck
        expr: stablewatch_outbox_events > 0 and stablewatch_sink_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Events are waiting for the sink {{ $labels.sink }}."

      - alert: StablewatchSignalLost
        expr: stablewatch_streams{state="signal_lost"} > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Streams of the watch {{ $labels.watch }} have stopped."

      - alert: StablewatchOverLimit
        expr: increase(stablewatch_input_skipped_total{reason!="malformed"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Input of the source {{ $labels.source }} is refused as {{ $labels.reason }}."

      - alert: StablewatchConfigRefused
        expr: stablewatch_config_refused == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has refused its new config, and runs on the old one."
