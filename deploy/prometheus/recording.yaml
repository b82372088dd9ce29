# Each keeps the labels of its node, such as job and instance.
groups:
  - name: tessera.recording
    rules:
      - record: instance:tessera_requests:rate5m
        expr: sum without (outcome) (rate(tessera_requests_total[5m]))

      - record: instance:tessera_hits_per_request:ratio_rate5m
        expr: |
          sum without (outcome) (
            rate(tessera_requests_total{outcome=~"hit|resized|revalidated|stale"}[5m]))
          / instance:tessera_requests:rate5m

      - record: instance:tessera_errors_per_request:ratio_rate5m
        expr: |
          sum without (outcome) (rate(tessera_requests_total{outcome="error"}[5m]))
          / instance:tessera_requests:rate5m

      - record: instance:tessera_cached_per_sent_bytes:ratio_rate5m
        expr: |
          sum without (source) (rate(tessera_sent_bytes_total{source!="origin"}[5m]))
          / sum without (source) (rate(tessera_sent_bytes_total[5m]))

      - record: instance:tessera_efficiency:ratio_rate5m
        expr: |
          1 - 2 * (tessera_alpha * rate(tessera_filled_bytes_total[5m])
                   + rate(tessera_redirected_bytes_total[5m]))
              / ((tessera_alpha + 1) * rate(tessera_requested_bytes_total[5m]))
