apiVersion: 1
providers:
  - name: tessera
    type: file
    options: {path: /etc/grafana/dashboards}
