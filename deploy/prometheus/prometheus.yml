# For a Prometheus on the service's own machine. Keep rules.yml beside this file.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  - job_name: gcxgc  # the rules and the dashboard use this name
    static_configs:
      - targets: ["127.0.0.1:8350"]
    # A service with keys wants its token:
    # authorization:
    #   credentials_file: /etc/prometheus/gcxgc-token
