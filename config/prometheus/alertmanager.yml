# Sends each alert to a webhook. Put your pager's address in its place.
route:
  receiver: pager
  # Each outage is a group of its own, so a second one pages while the first is open.
  group_by: [alertname, graph, outage, name]
  group_wait: 5s
  group_interval: 30s
  repeat_interval: 4h

receivers:
  - name: pager
    webhook_configs:
      - url: http://127.0.0.1:5001/
        send_resolved: true
