# promtool test rules rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: drift is judged by each instrument's own limits, in either direction
    interval: 1m
    input_series:
      - {series: 'gcxgc_shift_seconds{instrument="gc1",dimension="1"}', values: 5 -9 13 1}
      - {series: 'gcxgc_shift_limit_seconds{instrument="gc1",dimension="1",severity="warn"}', values: 6x3}
      - {series: 'gcxgc_shift_limit_seconds{instrument="gc1",dimension="1",severity="fail"}', values: 12x3}
      - {series: 'gcxgc_shift_seconds{instrument="lc1",dimension="1"}', values: 20x3}
      - {series: 'gcxgc_shift_limit_seconds{instrument="lc1",dimension="1",severity="warn"}', values: 30x3}
      - {series: 'gcxgc_shift_seconds{instrument="rule-disabled",dimension="1"}', values: 99x3}
    alert_rule_test:
      - {alertname: GcxgcRetentionDrift, eval_time: 0m}
      - alertname: GcxgcRetentionDrift
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instrument: gc1, dimension: "1", severity: warn}
            exp_annotations: {summary: "gc1: dimension 1 has drifted by 1.5 times the warn limit"}
      - alertname: GcxgcRetentionDrift
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instrument: gc1, dimension: "1", severity: warn}
            exp_annotations: {summary: "gc1: dimension 1 has drifted by 2.2 times the warn limit"}
          - exp_labels: {instrument: gc1, dimension: "1", severity: fail}
            exp_annotations: {summary: "gc1: dimension 1 has drifted by 1.1 times the fail limit"}
      - {alertname: GcxgcRetentionDrift, eval_time: 3m}

  - name: a QC alert lasts as long as the service holds it open
    interval: 1m
    input_series:
      - {series: 'gcxgc_alert_open{instrument="gc1",rule="carryover",severity="warn"}', values: 1 stale}
    alert_rule_test:
      - alertname: GcxgcQcAlert
        eval_time: 0m
        exp_alerts:
          - exp_labels: {instrument: gc1, rule: carryover, severity: warn}
            exp_annotations: {summary: "gc1: carryover (warn)"}
      - {alertname: GcxgcQcAlert, eval_time: 1m}

  - name: a rule that was not checked shows with its reason
    interval: 1m
    input_series:
      - {series: 'gcxgc_unchecked{instrument="gc1",rule="retention_drift",reason="no match"}', values: 1 stale}
    alert_rule_test:
      - alertname: GcxgcNotChecked
        eval_time: 0m
        exp_alerts:
          - exp_labels: {instrument: gc1, rule: retention_drift, reason: no match, severity: info}
            exp_annotations: {summary: "gc1: retention_drift was not checked: no match"}
      - {alertname: GcxgcNotChecked, eval_time: 1m}

  - name: silence matters within a run, and not on an idle instrument
    interval: 1m
    input_series:
      - {series: 'gcxgc_last_scan_timestamp_seconds{instrument="gc1"}', values: 0x40}
      - {series: 'gcxgc_acquiring{instrument="gc1"}', values: 1x40}
      - {series: 'gcxgc_last_scan_timestamp_seconds{instrument="idle"}', values: 0x40}
      - {series: 'gcxgc_acquiring{instrument="idle"}', values: 0x40}
      - {series: 'gcxgc_last_scan_timestamp_seconds{instrument="busy"}', values: 0+60x40}
      - {series: 'gcxgc_acquiring{instrument="busy"}', values: 1x40}
    alert_rule_test:
      - {alertname: GcxgcScansStopped, eval_time: 20m}
      - alertname: GcxgcScansStopped
        eval_time: 35m
        exp_alerts:
          - exp_labels: {instrument: gc1, severity: warn}
            exp_annotations: {summary: "gc1: a run is open, but no scans come"}

  - name: a restart is no outage
    interval: 1m
    input_series:
      - {series: 'up{job="gcxgc",instance="pc"}', values: 1 0 1 0x5}
    alert_rule_test:
      - {alertname: GcxgcDown, eval_time: 2m}
      - alertname: GcxgcDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: pc, job: gcxgc, severity: fail}
            exp_annotations: {summary: "pc does not answer"}

  - name: a share may drop out for a moment
    interval: 1m
    input_series:
      - {series: 'gcxgc_healthy{instance="pc",part="watch"}', values: 1 0 1 0x5}
    alert_rule_test:
      - {alertname: GcxgcPartFailing, eval_time: 2m}
      - alertname: GcxgcPartFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: pc, part: watch, severity: fail}
            exp_annotations: {summary: "pc: watch does not work; see the log"}

  - name: one error is not many
    interval: 1m
    input_series:
      - {series: 'gcxgc_errors_total{instance="pc",part="finalizer"}', values: 0 1x19 1+2x20}
    alert_rule_test:
      - {alertname: GcxgcErrors, eval_time: 20m}
      - alertname: GcxgcErrors
        eval_time: 35m
        exp_alerts:
          - exp_labels: {instance: pc, part: finalizer, severity: warn}
            exp_annotations: {summary: "pc: repeated errors in finalizer; see the log"}

  - name: catching up is no lag
    interval: 1m
    input_series:
      - {series: 'gcxgc_lag_seconds{instance="pc"}', values: 900 300 4 200x20}
    alert_rule_test:
      - {alertname: GcxgcFallingBehind, eval_time: 10m}
      - alertname: GcxgcFallingBehind
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: pc, severity: warn}
            exp_annotations: {summary: "pc: processing lags behind the signal"}

  - name: a queue may be long for a while
    interval: 1m
    input_series:
      - {series: 'gcxgc_queued_runs{instance="pc",stage="deconvolution"}', values: 12x70}
    alert_rule_test:
      - {alertname: GcxgcQueueLong, eval_time: 50m}
      - alertname: GcxgcQueueLong
        eval_time: 65m
        exp_alerts:
          - exp_labels: {instance: pc, stage: deconvolution, severity: warn}
            exp_annotations: {summary: "pc: runs pile up before the deconvolution"}

  - name: messages get time for their retries
    interval: 1m
    input_series:
      - {series: 'gcxgc_outbox_messages{instance="pc"}', values: 1x20}
    alert_rule_test:
      - {alertname: GcxgcNotificationsStuck, eval_time: 10m}
      - alertname: GcxgcNotificationsStuck
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: pc, severity: warn}
            exp_annotations: {summary: "pc: notifications cannot be delivered"}

  - name: the disk fills
    interval: 1m
    input_series:
      - {series: 'gcxgc_disk_free_bytes{instance="pc"}', values: 6000000000x9 4000000000x10}
    alert_rule_test:
      - {alertname: GcxgcDiskLow, eval_time: 9m}
      - alertname: GcxgcDiskLow
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: pc, severity: warn}
            exp_annotations: {summary: "pc: under 5 GB are free for results"}
