# Recording and alert rules for Prometheus. docs/runbook.md has an entry for each alert.
groups:
  - name: eppgate-recording
    rules:
      - record: class:eppgate_commands:rate5m
        expr: sum by (class) (rate(eppgate_command_duration_seconds_count[5m]))
      # ICANN allows 2 s for a query, and 4 s for a session command or a transform.
      - record: class:eppgate_commands_within_sla:ratio_rate5m
        expr: >
          (sum by (class) (rate(eppgate_command_duration_seconds_bucket{class="query", le=~"2(\\.0)?"}[5m]))
           or sum by (class) (rate(eppgate_command_duration_seconds_bucket{class!="query", le=~"4(\\.0)?"}[5m])))
          / class:eppgate_commands:rate5m
      - record: code:eppgate_commands:rate5m
        expr: sum by (code) (rate(eppgate_commands_total[5m]))

  - name: eppgate-alerts
    rules:
      - alert: EppgateDown
        expr: up{job="eppgate"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "A gateway does not answer scrapes"}
      - alert: EppgateNotReady
        expr: eppgate_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "A gateway is not ready"}
      - alert: EppgatePoolDown
        expr: max by (pool) (eppgate_backend_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "No backend of a pool is healthy"}
      - alert: EppgateBackendDown
        expr: min by (pool, backend) (eppgate_backend_up) + max by (pool, backend) (eppgate_backend_drained) == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A backend is unhealthy, and nobody drained it"}
      - alert: EppgateUnknownOutcomes
        expr: sum by (pool) (increase(eppgate_unknown_outcomes_total[10m])) > 0
        labels: {severity: warning}
        annotations: {summary: "Transforms were sent but never answered"}
      - alert: EppgateSlowCommands
        expr: class:eppgate_commands_within_sla:ratio_rate5m < 0.9
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Fewer than 90% of commands meet ICANN's time limit"}
      - alert: EppgateServerErrors
        expr: sum(code:eppgate_commands:rate5m{code=~"2400|2500"}) / sum(code:eppgate_commands:rate5m) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Over 5% of commands get 2400 or 2500"}
      - alert: EppgateQueueing
        expr: sum by (pool) (eppgate_queued_commands) > 100
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Commands pile up before a pool"}
      - alert: EppgateHandshakeFailures
        expr: sum by (cause) (rate(eppgate_handshake_failures_total[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "TLS handshakes keep failing"}
      - alert: EppgateCertificateExpiring
        expr: min by (kind, name) (eppgate_certificate_expiry_timestamp_seconds{kind!="crl"}) - time() < 14 * 86400
        labels: {severity: warning}
        annotations: {summary: "A certificate expires within 14 days"}
      - alert: EppgateRevocationListExpiring
        expr: min by (name) (eppgate_certificate_expiry_timestamp_seconds{kind="crl"}) - time() < 6 * 3600
        labels: {severity: warning}
        annotations: {summary: "A CRL is due for renewal within 6 hours"}
      - alert: EppgateReloadFailed
        expr: increase(eppgate_reloads_total{result="failure"}[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "A reload was refused"}
      - alert: EppgateRedisDown
        expr: eppgate_redis_up == 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Limits are not shared through Redis"}
      - alert: EppgateAuditRecordsLost
        expr: increase(eppgate_audit_records_total{result="lost"}[10m]) > 0
        labels: {severity: critical}
        annotations: {summary: "Audit records are being lost"}
      - alert: EppgateAuditBacklog
        expr: eppgate_audit_backlog_bytes > 8 * 1024 * 1024
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "The audit log's disk does not keep up"}
      - alert: EppgateWorkersOverloaded
        expr: histogram_quantile(0.9, rate(eppgate_loop_lag_seconds_bucket[5m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Workers run over 100 ms late"}
      - alert: EppgateDescriptorsLow
        expr: eppgate_process_open_fds / eppgate_process_max_fds > 0.8
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Over 80% of file descriptors are in use"}
