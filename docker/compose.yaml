# A monitored cluster on one machine: docker compose -f docker/compose.yaml up --build
# docs/deploying.md lists its addresses.

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-node: &node
  <<: *confined
  build: {context: .., dockerfile: docker/Dockerfile}
  tmpfs: [/tmp]
  stop_grace_period: 40s          # The drain, its delay, and time to save the index
  depends_on:
    token: {condition: service_completed_successfully}
    origin: {condition: service_healthy}

x-edge: &edge
  <<: *node
  environment: {TESSERA_CONFIG: /etc/tessera/edge.yaml}
  networks:
    default: {aliases: [nodes]}   # One name for all caches, for purge and warm.

services:
  # Makes the admin token on the first start. It never leaves the volume.
  token:
    <<: *confined
    image: debian:12-slim
    restart: "no"
    network_mode: none
    command:
      - sh
      - -c
      - test -s /secrets/admin-token || head -c 24 /dev/urandom | base64 >/secrets/admin-token
    volumes: ["secrets:/secrets"]

  haproxy:
    <<: *confined
    image: haproxy:2.6
    environment: {EDGE1: edge1, EDGE2: edge2, MONITOR_LISTEN: ":8404"}
    volumes: ["../deploy/haproxy/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:8404:8404"]
    depends_on: [edge1, edge2]

  edge1:
    <<: *edge
    volumes:
      - ./edge.yaml:/etc/tessera/edge.yaml:ro
      - secrets:/secrets:ro
      - edge1:/var/cache/tessera
    ports: ["127.0.0.1:8081:8081"]

  edge2:
    <<: *edge
    volumes:
      - ./edge.yaml:/etc/tessera/edge.yaml:ro
      - secrets:/secrets:ro
      - edge2:/var/cache/tessera
    ports: ["127.0.0.1:8082:8081"]

  parent:
    <<: *node
    environment: {TESSERA_CONFIG: /etc/tessera/parent.yaml}
    # Edges probe the URL that they send clients to. To a browser, this name is the host's loopback.
    networks:
      default: {aliases: [nodes, parent.localhost]}
    volumes:
      - ./parent.yaml:/etc/tessera/parent.yaml:ro
      - secrets:/secrets:ro
      - parent:/var/cache/tessera
    ports: ["127.0.0.1:8090:8090", "127.0.0.1:8083:8081"]

  origin:
    <<: *confined
    build: {context: .., dockerfile: docker/Dockerfile, target: demo-origin}
    environment: {TESSERA_CONFIG: /etc/tessera/origin.yaml}
    volumes: ["./origin.yaml:/etc/tessera/origin.yaml:ro"]

  prometheus:
    <<: *confined
    image: prom/prometheus:v2.53.0
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../deploy/prometheus:/etc/prometheus/rules:ro
      - secrets:/secrets:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    depends_on:
      token: {condition: service_completed_successfully}

  grafana:
    <<: *confined
    image: grafana/grafana:11.1.0
    # Anyone who reaches the port may look. There is no account, and so no password.
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/tessera.json
    tmpfs: [/tmp]
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/prometheus.yaml:ro
      - ./grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/tessera.yaml:ro
      - ../deploy/grafana:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]

volumes:
  secrets:
  edge1:
  edge2:
  parent:
  prometheus:
  grafana:
