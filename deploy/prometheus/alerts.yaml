# These need recording.yaml, and a scrape job named tessera. docs/monitoring.md says what to do.
groups:
  - name: tessera.alerts
    rules:
      - alert: TesseraDown
        expr: up{job="tessera"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."

      - alert: TesseraErrors
        expr: |
          instance:tessera_errors_per_request:ratio_rate5m > 0.05
          and instance:tessera_requests:rate5m > 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} fails {{ $value | humanizePercentage }} of its requests."

      - alert: TesseraOriginErrors
        expr: rate(tessera_origin_errors_total[5m]) / rate(tessera_origin_requests_total[5m]) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the fetches of {{ $labels.instance }} fail."

      - alert: TesseraOriginDown
        expr: tessera_origin_healthy == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has marked {{ $labels.origin }} as down."

      - alert: TesseraRedirectTargetDown
        expr: tessera_redirect_target_healthy == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot redirect to {{ $labels.target }}."

      - alert: TesseraDiskLost
        expr: tessera_disks_healthy < max_over_time(tessera_disks_healthy[1d])
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has taken a disk out of use."

      - alert: TesseraStorageFaults
        expr: increase(tessera_storage_faults_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has storage faults of the kind {{ $labels.kind }}."

      - alert: TesseraAtLimit
        expr: |
          rate(tessera_refusals_total{
            limit=~"connections|descriptors|origin_queue|buffered|resize_queue"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps meeting its limit on {{ $labels.limit }}."

      - alert: TesseraResizeWorkersLost
        expr: increase(tessera_resize_worker_restarts_total[15m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps losing resize workers."

      - alert: TesseraPlanNotRefreshed
        expr: |
          increase(tessera_placement_refresh_failures_total[1d]) > 0
          unless resets(tessera_placement_age_seconds[1d]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} fails to renew its placement plan."

      - alert: TesseraReloadFailed
        expr: increase(tessera_reloads_total{result="failed"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused a new configuration."

      - alert: TesseraAccessLogDropping
        expr: rate(tessera_access_log_dropped_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops lines of its access log."
