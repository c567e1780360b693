# A watcher cannot page about its own death, or about a receiver that it cannot reach.
groups:
  - name: queuewatch
    rules:
      - alert: QueuewatchDown
        expr: up{job="queuewatch"} == 0
        for: 2m
        annotations:
          summary: "queuewatch at {{ $labels.instance }} is not running, so its queues are not being watched"
      - alert: QueuewatchCannotDeliver
        expr: queuewatch_undelivered_events > 0
        for: 5m
        annotations:
          summary: "queuewatch at {{ $labels.instance }} cannot reach its {{ $labels.receiver }}"
