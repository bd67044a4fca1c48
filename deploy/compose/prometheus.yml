global: {scrape_interval: 5s, evaluation_interval: 5s}
rule_files: [alerts.yml]
scrape_configs:
  - job_name: stoker
    authorization: {credentials: view-only}
    dns_sd_configs:
      - {names: [admin, warmup-worker, invalidator, proxy], type: A, port: 7470, refresh_interval: 5s}
