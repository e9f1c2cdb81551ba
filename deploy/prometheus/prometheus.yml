global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alert AdvisorDown looks for this job name. List one target for each plant unit.
  - job_name: advisor
    static_configs:
      - targets: ["advisor:9464"]
