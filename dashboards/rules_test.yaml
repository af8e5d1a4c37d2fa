# promtool test rules dashboards/rules_test.yaml. Each alert fires on one input and stays quiet on a similar one.
rule_files: [rules.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="eppgate"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 20m, alertname: EppgateDown, exp_alerts: [{exp_labels: {severity: "critical", job: "eppgate"},
         exp_annotations: {summary: "A gateway does not answer scrapes"}}]}
  - interval: 1m
    input_series:
      - {series: 'up{job="eppgate"}', values: 1x30}
    alert_rule_test: [{eval_time: 20m, alertname: EppgateDown, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'eppgate_ready', values: 0x30}
    alert_rule_test:
      - {eval_time: 20m, alertname: EppgateNotReady, exp_alerts: [{exp_labels: {severity: "critical"},
         exp_annotations: {summary: "A gateway is not ready"}}]}
  - interval: 1m
    input_series:
      - {series: 'eppgate_ready', values: 1x30}
    alert_rule_test: [{eval_time: 20m, alertname: EppgateNotReady, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'eppgate_backend_up{pool="a",backend="1"}', values: 0x30}
      - {series: 'eppgate_backend_up{pool="a",backend="2"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 20m, alertname: EppgatePoolDown, exp_alerts: [{exp_labels: {severity: "critical", pool: "a"},
         exp_annotations: {summary: "No backend of a pool is healthy"}}]}
  - interval: 1m
    input_series:
      - {series: 'eppgate_backend_up{pool="a",backend="1"}', values: 0x30}
      - {series: 'eppgate_backend_up{pool="a",backend="2"}', values: 1x30}
    alert_rule_test: [{eval_time: 20m, alertname: EppgatePoolDown, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'eppgate_backend_up{pool="a",backend="1"}', values: 0x30}
      - {series: 'eppgate_backend_drained{pool="a",backend="1"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 20m, alertname: EppgateBackendDown, exp_alerts: [{exp_labels: {severity: "warning", pool: "a", backend: "1"},
         exp_annotations: {summary: "A backend is unhealthy, and nobody drained it"}}]}
  - interval: 1m
    input_series:
      - {series: 'eppgate_backend_up{pool="a",backend="1"}', values: 0x30}
      - {series: 'eppgate_backend_drained{pool="a",backend="1"}', values: 1x30}
    alert_rule_test: [{eval_time: 20m, alertname: EppgateBackendDown, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'eppgate_unknown_outcomes_total{pool="a"}', values: 0x15 1x15}
    alert_rule_test:
      - {eval_time: 20m, alertname: EppgateUnknownOutcomes, exp_alerts: [{exp_labels: {severity: "warning", pool: "a"},
         exp_annotations: {summary: "Transforms were sent but never answered"}}]}
  - interval: 1m
    input_series:
      - {series: 'eppgate_unknown_outcomes_total{pool="a"}', values: 1x30}
    alert_rule_test: [{eval_time: 20m, alertname: EppgateUnknownOutcomes, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'eppgate_command_duration_seconds_count{class="query"}', values: 0+100x30}
      - {series: 'eppgate_command_duration_seconds_bucket{class="query",le="2"}', values: 0+80x30}
      - {series: 'eppgate_command_duration_seconds_bucket{class="query",le="4"}', values: 0+100x30}
    alert_rule_test:
      - {eval_time: 20m, alertname: EppgateSlowCommands, exp_alerts: [{exp_labels: {severity: "critical", class: "query"},
         exp_annotations: {summary: "Fewer than 90% of commands meet ICANN's time limit"}}]}
  - interval: 1m
    input_series:
      - {series: 'eppgate_command_duration_seconds_count{class="query"}', values: 0+100x30}
      - {series: 'eppgate_command_duration_seconds_bucket{class="query",le="2"}', values: 0+95x30}
      - {series: 'eppgate_command_duration_seconds_bucket{class="query",le="4"}', values: 0+100x30}
    alert_rule_test: [{eval_time: 20m, alertname: EppgateSlowCommands, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'eppgate_commands_total{code="2400"}', values: 0+10x30}
      - {series: 'eppgate_commands_total{code="1000"}', values: 0+90x30}
    alert_rule_test:
      - {eval_time: 20m, alertname: EppgateServerErrors, exp_alerts: [{exp_labels: {severity: "warning"},
         exp_annotations: {summary: "Over 5% of commands get 2400 or 2500"}}]}
  - interval: 1m
    input_series:
      - {series: 'eppgate_commands_total{code="2400"}', values: 0+1x30}
      - {series: 'eppgate_commands_total{code="1000"}', values: 0+99x30}
    alert_rule_test: [{eval_time: 20m, alertname: EppgateServerErrors, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'eppgate_queued_commands{pool="a"}', values: 500x30}
    alert_rule_test:
      - {eval_time: 20m, alertname: EppgateQueueing, exp_alerts: [{exp_labels: {severity: "warning", pool: "a"},
         exp_annotations: {summary: "Commands pile up before a pool"}}]}
  - interval: 1m
    input_series:
      - {series: 'eppgate_queued_commands{pool="a"}', values: 5x30}
    alert_rule_test: [{eval_time: 20m, alertname: EppgateQueueing, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'eppgate_handshake_failures_total{cause="x"}', values: 0+120x30}
    alert_rule_test:
      - {eval_time: 20m, alertname: EppgateHandshakeFailures, exp_alerts: [{exp_labels: {severity: "warning", cause: "x"},
         exp_annotations: {summary: "TLS handshakes keep failing"}}]}
  - interval: 1m
    input_series:
      - {series: 'eppgate_handshake_failures_total{cause="x"}', values: 0+6x30}
    alert_rule_test: [{eval_time: 20m, alertname: EppgateHandshakeFailures, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'eppgate_certificate_expiry_timestamp_seconds{kind="listener",name="a"}', values: 86400x30}
    alert_rule_test:
      - {eval_time: 20m, alertname: EppgateCertificateExpiring, exp_alerts: [{exp_labels: {severity: "warning", kind: "listener", name: "a"},
         exp_annotations: {summary: "A certificate expires within 14 days"}}]}
  - interval: 1m
    input_series:
      - {series: 'eppgate_certificate_expiry_timestamp_seconds{kind="listener",name="a"}', values: 8640000x30}
    alert_rule_test: [{eval_time: 20m, alertname: EppgateCertificateExpiring, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'eppgate_certificate_expiry_timestamp_seconds{kind="crl",name="a"}', values: 3600x30}
    alert_rule_test:
      - {eval_time: 20m, alertname: EppgateRevocationListExpiring, exp_alerts: [{exp_labels: {severity: "warning", name: "a"},
         exp_annotations: {summary: "A CRL is due for renewal within 6 hours"}}]}
  - interval: 1m
    input_series:
      - {series: 'eppgate_certificate_expiry_timestamp_seconds{kind="crl",name="a"}', values: 86400x30}
    alert_rule_test: [{eval_time: 20m, alertname: EppgateRevocationListExpiring, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'eppgate_reloads_total{result="failure"}', values: 0x15 1x15}
    alert_rule_test:
      - {eval_time: 20m, alertname: EppgateReloadFailed, exp_alerts: [{exp_labels: {severity: "warning", result: "failure"},
         exp_annotations: {summary: "A reload was refused"}}]}
  - interval: 1m
    input_series:
      - {series: 'eppgate_reloads_total{result="failure"}', values: 0x30}
    alert_rule_test: [{eval_time: 20m, alertname: EppgateReloadFailed, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'eppgate_redis_up', values: 0x30}
    alert_rule_test:
      - {eval_time: 20m, alertname: EppgateRedisDown, exp_alerts: [{exp_labels: {severity: "warning"},
         exp_annotations: {summary: "Limits are not shared through Redis"}}]}
  - interval: 1m
    input_series:
      - {series: 'eppgate_redis_up', values: 1x30}
    alert_rule_test: [{eval_time: 20m, alertname: EppgateRedisDown, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'eppgate_audit_records_total{result="lost"}', values: 0x15 9x15}
    alert_rule_test:
      - {eval_time: 20m, alertname: EppgateAuditRecordsLost, exp_alerts: [{exp_labels: {severity: "critical", result: "lost"},
         exp_annotations: {summary: "Audit records are being lost"}}]}
  - interval: 1m
    input_series:
      - {series: 'eppgate_audit_records_total{result="lost"}', values: 0x30}
    alert_rule_test: [{eval_time: 20m, alertname: EppgateAuditRecordsLost, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'eppgate_audit_backlog_bytes', values: 20000000x30}
    alert_rule_test:
      - {eval_time: 20m, alertname: EppgateAuditBacklog, exp_alerts: [{exp_labels: {severity: "warning"},
         exp_annotations: {summary: "The audit log's disk does not keep up"}}]}
  - interval: 1m
    input_series:
      - {series: 'eppgate_audit_backlog_bytes', values: 1000x30}
    alert_rule_test: [{eval_time: 20m, alertname: EppgateAuditBacklog, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'eppgate_loop_lag_seconds_bucket{le="0.1"}', values: 0+10x30}
      - {series: 'eppgate_loop_lag_seconds_bucket{le="1"}', values: 0+100x30}
      - {series: 'eppgate_loop_lag_seconds_bucket{le="+Inf"}', values: 0+100x30}
    alert_rule_test:
      - {eval_time: 20m, alertname: EppgateWorkersOverloaded, exp_alerts: [{exp_labels: {severity: "warning"},
         exp_annotations: {summary: "Workers run over 100 ms late"}}]}
  - interval: 1m
    input_series:
      - {series: 'eppgate_loop_lag_seconds_bucket{le="0.1"}', values: 0+100x30}
      - {series: 'eppgate_loop_lag_seconds_bucket{le="1"}', values: 0+100x30}
      - {series: 'eppgate_loop_lag_seconds_bucket{le="+Inf"}', values: 0+100x30}
    alert_rule_test: [{eval_time: 20m, alertname: EppgateWorkersOverloaded, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'eppgate_process_open_fds', values: 90x30}
      - {series: 'eppgate_process_max_fds', values: 100x30}
    alert_rule_test:
      - {eval_time: 20m, alertname: EppgateDescriptorsLow, exp_alerts: [{exp_labels: {severity: "warning"},
         exp_annotations: {summary: "Over 80% of file descriptors are in use"}}]}
  - interval: 1m
    input_series:
      - {series: 'eppgate_process_open_fds', values: 10x30}
      - {series: 'eppgate_process_max_fds', values: 100x30}
    alert_rule_test: [{eval_time: 20m, alertname: EppgateDescriptorsLow, exp_alerts: []}]
