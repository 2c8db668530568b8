# ACQUISITION=/data/gc1 GRAFANA_PASSWORD=... docker compose -f deploy/docker/compose.yml up --detach --build
# Ports are open on this machine only. Remove "127.0.0.1:" from those that the lab should reach.
name: gcxgc

services:
  # Makes the HTTP token and the feed's keys, once.
  keys:
    build: &build
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    entrypoint: [sh, -c, "test -f /keys/token || streamer keys --out /keys"]
    healthcheck: {disable: true}
    volumes: ["keys:/keys"]

  streamer:
    build: *build
    depends_on:
      keys: {condition: service_completed_successfully}
    restart: unless-stopped
    init: true
    stop_grace_period: 60s
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ports: ["127.0.0.1:8350:8350", "127.0.0.1:5555:5555"]
    volumes:
      - "${ACQUISITION:?the folder that the instrument writes to}:/acquisition:ro"
      - ./config.toml:/config/config.toml:ro
      - keys:/keys:ro
      - results:/results
      - cache:/cache

  prometheus:
    image: prom/prometheus:v2.53.4
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=1y
    depends_on: [streamer]
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/rules.yml:/etc/prometheus/rules.yml:ro
      - keys:/keys:ro
      - prometheus:/prometheus

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ../alertmanager/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager

  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: "${GRAFANA_PASSWORD:?a password for the user admin}"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/gcxgc.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes: {keys: {}, results: {}, cache: {}, prometheus: {}, alertmanager: {}, grafana: {}}
