# Scrapes an authority that has metrics_listen = "127.0.0.1:9318".
global:
  scrape_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: pgp-notary
    static_configs:
      - targets: ["127.0.0.1:9318"]
