groups:
  # The limits are the method's, as the service exports them: there is nothing to tune here.
  - name: gcxgc-instruments
    rules:
      - alert: GcxgcRetentionDrift
        expr: abs(gcxgc_shift_seconds) / ignoring (severity) group_right gcxgc_shift_limit_seconds > 1
        annotations:
          summary: >-
            {{ $labels.instrument }}: dimension {{ $labels.dimension }} has drifted by
            {{ printf "%.1f" $value }} times the {{ $labels.severity }} limit
      # Every QC rule, as soon as it is raised: in the middle of a run too.
      - alert: GcxgcQcAlert
        expr: gcxgc_alert_open == 1
        annotations:
          summary: "{{ $labels.instrument }}: {{ $labels.rule }} ({{ $labels.severity }})"
      # One odd sample is no fault, so this is shown but not mailed. The rule no_match warns of three.
      - alert: GcxgcNotChecked
        expr: gcxgc_unchecked == 1
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instrument }}: {{ $labels.rule }} was not checked: {{ $labels.reason }}"
      - alert: GcxgcScansStopped
        expr: time() - gcxgc_last_scan_timestamp_seconds > 900 and gcxgc_acquiring == 1
        for: 15m  # a run may start long before its first scan, as with a solvent delay
        labels: {severity: warn}
        annotations:
          summary: "{{ $labels.instrument }}: a run is open, but no scans come"

  - name: gcxgc-service
    rules:
      - alert: GcxgcDown
        expr: up{job="gcxgc"} == 0
        for: 2m
        labels: {severity: fail}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
      - alert: GcxgcPartFailing
        expr: gcxgc_healthy == 0
        for: 2m
        labels: {severity: fail}
        annotations:
          summary: "{{ $labels.instance }}: {{ $labels.part }} does not work; see the log"
      - alert: GcxgcErrors
        expr: increase(gcxgc_errors_total[15m]) > 5
        for: 5m
        labels: {severity: warn}
        annotations:
          summary: "{{ $labels.instance }}: repeated errors in {{ $labels.part }}; see the log"
      - alert: GcxgcFallingBehind
        expr: gcxgc_lag_seconds > 120
        for: 15m
        labels: {severity: warn}
        annotations:
          summary: "{{ $labels.instance }}: processing lags behind the signal"
      - alert: GcxgcQueueLong
        expr: gcxgc_queued_runs > 10
        for: 1h
        labels: {severity: warn}
        annotations:
          summary: "{{ $labels.instance }}: runs pile up before the {{ $labels.stage }}"
      - alert: GcxgcNotificationsStuck
        expr: gcxgc_outbox_messages > 0
        for: 15m
        labels: {severity: warn}
        annotations:
          summary: "{{ $labels.instance }}: notifications cannot be delivered"
      - alert: GcxgcDiskLow
        expr: gcxgc_disk_free_bytes < 5e9
        for: 5m
        labels: {severity: warn}
        annotations:
          summary: "{{ $labels.instance }}: under 5 GB are free for results"
