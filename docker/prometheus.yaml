global: {scrape_interval: 5s}
rule_files: [rules.yaml]
scrape_configs:
  - job_name: eppgate
    static_configs: [{targets: ["gateway-1:9700", "gateway-2:9700"]}]
