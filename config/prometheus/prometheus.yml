# Scrapes one aggregator and one worker on this machine. Start them with `--http-port 9464` and `--http-port 9465`.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

# With Alertmanager running on alertmanager.yml:
# alerting:
#   alertmanagers:
#     - static_configs: [{targets: ["127.0.0.1:9093"]}]

scrape_configs:
  - job_name: sketchops
    honor_labels: true  # sketchops_info has graph and role labels of its own.
    # With http.token set:
    # authorization:
    #   credentials_file: /etc/prometheus/sketchops-token
    static_configs:
      # The rules and the dashboard go by `graph` and `role`. Add `graph_alerts: "off"` to the aggregator of a graph
      # that should raise no alert about its shape.
      - targets: ["127.0.0.1:9464"]
        labels: {graph: backbone, role: aggregator}
      - targets: ["127.0.0.1:9465"]
        labels: {graph: backbone, role: worker}
