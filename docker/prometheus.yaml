global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - /etc/prometheus/rules/recording.yaml
  - /etc/prometheus/rules/alerts.yaml

scrape_configs:
  - job_name: tessera
    authorization: {credentials_file: /secrets/admin-token}
    static_configs:
      - targets: ["edge1:8081", "edge2:8081", "parent:8081"]
  - job_name: haproxy
    static_configs:
      - targets: ["haproxy:8404"]
