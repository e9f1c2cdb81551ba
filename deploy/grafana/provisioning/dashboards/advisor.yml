apiVersion: 1
providers:
  - name: advisor
    type: file
    options:
      path: /etc/grafana/dashboards
