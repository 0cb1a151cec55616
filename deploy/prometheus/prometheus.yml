# Merge into the observatory's own configuration.
rule_files: [rules.yml]
scrape_configs:
  - job_name: focald
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:9464"]
