# promtool test rules rules_test.yaml
rule_files: [recording.yaml, alerts.yaml]
evaluation_interval: 1m

tests:
  - name: ratios
    interval: 1m
    input_series:
      - {series: 'tessera_requests_total{instance="a", outcome="hit"}', values: 0+240x10}
      - {series: 'tessera_requests_total{instance="a", outcome="resized"}', values: 0+120x10}
      - {series: 'tessera_requests_total{instance="a", outcome="miss"}', values: 0+60x10}
      - {series: 'tessera_requests_total{instance="a", outcome="error"}', values: 0+60x10}
      - {series: 'tessera_sent_bytes_total{instance="a", source="disk"}', values: 0+60x10}
      - {series: 'tessera_sent_bytes_total{instance="a", source="origin"}', values: 0+60x10}
      - {series: 'tessera_alpha{instance="a"}', values: 3x10}
      - {series: 'tessera_requested_bytes_total{instance="a"}', values: 0+960x10}
      - {series: 'tessera_filled_bytes_total{instance="a"}', values: 0+120x10}
      - {series: 'tessera_redirected_bytes_total{instance="a"}', values: 0+360x10}
    promql_expr_test:
      - expr: '{__name__=~"instance:.*"}'
        eval_time: 10m
        exp_samples:
          - {labels: 'instance:tessera_requests:rate5m{instance="a"}', value: 8}
          - {labels: 'instance:tessera_hits_per_request:ratio_rate5m{instance="a"}', value: 0.75}
          - {labels: 'instance:tessera_errors_per_request:ratio_rate5m{instance="a"}', value: 0.125}
          - {labels: 'instance:tessera_cached_per_sent_bytes:ratio_rate5m{instance="a"}', value: 0.5}
          - {labels: 'instance:tessera_efficiency:ratio_rate5m{instance="a"}', value: 0.625}

  - name: a node in trouble, beside one that is well and one that is nearly idle
    interval: 1m
    input_series:
      - {series: 'up{instance="ill", job="tessera"}', values: 0x20}
      - {series: 'up{instance="well", job="tessera"}', values: 1x20}
      - {series: 'tessera_requests_total{instance="ill", outcome="hit"}', values: 0+540x20}
      - {series: 'tessera_requests_total{instance="well", outcome="hit"}', values: 0+5400x20}
      - {series: 'tessera_requests_total{instance="ill", outcome="error"}', values: 0+60x20}
      - {series: 'tessera_requests_total{instance="well", outcome="error"}', values: 0+60x20}
      - {series: 'tessera_origin_requests_total{instance="ill"}', values: 0+60x20}
      - {series: 'tessera_origin_requests_total{instance="well"}', values: 0+600x20}
      - {series: 'tessera_origin_errors_total{instance="ill"}', values: 0+30x20}
      - {series: 'tessera_origin_errors_total{instance="well"}', values: 0+1x20}
      - {series: 'tessera_redirect_target_healthy{instance="ill", target="http://parent"}', values: 0x20}
      - {series: 'tessera_redirect_target_healthy{instance="well", target="http://parent"}', values: 1x18 0 0}
      - {series: 'tessera_disks_healthy{instance="ill"}', values: 2x5 1x14}
      - {series: 'tessera_disks_healthy{instance="well"}', values: 1x20}
      - {series: 'tessera_storage_faults_total{instance="ill", kind="checksum"}', values: 0x15 1x4}
      - {series: 'tessera_storage_faults_total{instance="well", kind="checksum"}', values: 7x20}
      - {series: 'tessera_refusals_total{instance="ill", limit="resize_queue"}', values: 0+1x20}
      - {series: 'tessera_refusals_total{instance="well", limit="resize_queue"}', values: 0x20}
      - {series: 'tessera_refusals_total{instance="well", limit="url_bytes"}', values: 0+9x20}
      - {series: 'tessera_resize_worker_restarts_total{instance="ill"}', values: 0+1x20}
      - {series: 'tessera_resize_worker_restarts_total{instance="well"}', values: 0x15 1x4}
      - {series: 'tessera_access_log_dropped_total{instance="ill"}', values: 0+1x20}
      - {series: 'tessera_access_log_dropped_total{instance="well"}', values: 3x20}
      - {series: 'tessera_origin_healthy{instance="ill", origin="http://a"}', values: 0x20}
      - {series: 'tessera_origin_healthy{instance="well", origin="http://a"}', values: 1x18 0 0}
      - {series: 'tessera_placement_refresh_failures_total{instance="ill"}', values: 0 1x19}
      - {series: 'tessera_placement_refresh_failures_total{instance="well"}', values: 0 1x19}
      - {series: 'tessera_placement_age_seconds{instance="ill"}', values: 0+60x20}
      - {series: 'tessera_placement_age_seconds{instance="well"}', values: 600 660 0+60x18}
      - {series: 'tessera_reloads_total{instance="ill", result="failed"}', values: 0x15 1x4}
      - {series: 'tessera_reloads_total{instance="well", result="failed"}', values: 1x20}
      - {series: 'tessera_requests_total{instance="idle", outcome="error"}', values: 0+1x20}
    alert_rule_test:
      - alertname: TesseraDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: critical, job: tessera}
            exp_annotations: {summary: "ill cannot be scraped."}
      - alertname: TesseraErrors
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: critical}
            exp_annotations: {summary: "ill fails 10% of its requests."}
      - alertname: TesseraOriginErrors
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations: {summary: "50% of the fetches of ill fail."}
      - alertname: TesseraRedirectTargetDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, target: "http://parent"}
            exp_annotations: {summary: "ill cannot redirect to http://parent."}
      - alertname: TesseraDiskLost
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: critical}
            exp_annotations: {summary: "ill has taken a disk out of use."}
      - alertname: TesseraStorageFaults
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, kind: checksum}
            exp_annotations: {summary: "ill has storage faults of the kind checksum."}
      - alertname: TesseraAtLimit
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, limit: resize_queue}
            exp_annotations: {summary: "ill keeps meeting its limit on resize_queue."}
      - alertname: TesseraResizeWorkersLost
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations: {summary: "ill keeps losing resize workers."}
      - alertname: TesseraAccessLogDropping
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations: {summary: "ill drops lines of its access log."}
      - alertname: TesseraOriginDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, origin: "http://a"}
            exp_annotations: {summary: "ill has marked http://a as down."}
      - alertname: TesseraPlanNotRefreshed
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations: {summary: "ill fails to renew its placement plan."}
      - alertname: TesseraReloadFailed
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, result: failed}
            exp_annotations: {summary: "ill refused a new configuration."}
