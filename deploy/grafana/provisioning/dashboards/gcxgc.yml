apiVersion: 1
providers:
  - name: gcxgc
    type: file
    options:
      path: /etc/grafana/dashboards
