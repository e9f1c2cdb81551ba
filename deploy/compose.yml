# The simulated reformer in real time, the advisor, Prometheus and Grafana, all on this host's loopback:
#   docker compose -f deploy/compose.yml up --build
# For trying things out: no link here is encrypted.
name: advisor

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-ours: &ours
  <<: *confined
  build: {context: .., dockerfile: deploy/Dockerfile}
  read_only: true
  tmpfs: [/tmp]

services:
  simulator:
    <<: *ours
    entrypoint: [advisor-sim]
    command: [--host, 0.0.0.0, --port, "4840"]
    healthcheck: {disable: true}
    ports: ["127.0.0.1:4840:4840"]

  advisor:
    <<: *ours
    command: [run, /etc/advisor/reformer.toml]
    depends_on: [simulator]
    environment:
      ADVISOR_PLANT__ENDPOINT: opc.tcp://simulator:4840
      ADVISOR_PUBLISH__ENDPOINT: opc.tcp://0.0.0.0:4841
      ADVISOR_LOG__FORMAT: json
      # Shorter than a real plant would want, so that advice begins after a minute and not ten.
      ADVISOR_STEADY_STATE__WINDOW_S: "60"
      ADVISOR_SCHEDULE__INTERVAL_S: "15"
    volumes:
      - ../config:/etc/advisor:ro
      - advisor-state:/var/lib/advisor
    ports: ["127.0.0.1:4841:4841", "127.0.0.1:9464:9464"]
    stop_grace_period: 30s

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus-data:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    depends_on: [prometheus]
    environment:
      # Anyone on this host may look, and there is no account to log in to.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/advisor.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]

volumes:
  advisor-state:
  prometheus-data:
