# Alerts about the graph fire only on answers that are current, complete and of one instant. When the answers are not,
# an alert about the pipeline fires instead.
groups:
  - name: sketchops-graph
    rules:
      - record: instance:sketchops_result_trusted:bool
        expr: >-
          sketchops_result_complete{graph_alerts!="off"} == 1
          and sketchops_standby == 0
          and time() - sketchops_result_covers_timestamp_seconds < 120
          unless sketchops_result_consistent == 0
      # For up to a minute without a consistent answer, as during a load, each series below keeps its last value.
      # Otherwise a firing alert would resolve and fire again.
      - record: graph:sketchops_result_waiting:bool
        expr: >-
          max by (graph) (sketchops_result_consistent and sketchops_standby == 0) == 0
          and max by (graph) (max_over_time(sketchops_result_consistent[1m])) == 1
      - record: graph:sketchops_components:trusted
        expr: >-
          max by (graph) (
            sketchops_components and sketchops_components_certified == 1 and instance:sketchops_result_trusted:bool
          )
          or (graph:sketchops_components:trusted and graph:sketchops_result_waiting:bool)
      - record: graph:sketchops_isolated_vertices:trusted
        expr: >-
          max by (graph) (
            sketchops_isolated_vertices and sketchops_components_certified == 1
            and instance:sketchops_result_trusted:bool
          )
          or (graph:sketchops_isolated_vertices:trusted and graph:sketchops_result_waiting:bool)
      # The min cut is judged only while the graph is in one piece.
      - record: graph:sketchops_min_cut_lower:connected
        expr: >-
          max by (graph) (sketchops_min_cut_lower and instance:sketchops_result_trusted:bool)
          and graph:sketchops_components:trusted == 1
          or (graph:sketchops_min_cut_lower:connected and graph:sketchops_result_waiting:bool)
      - record: graph:sketchops_min_cut_upper:connected
        expr: >-
          max by (graph) (sketchops_min_cut_upper and instance:sketchops_result_trusted:bool)
          and graph:sketchops_components:trusted == 1
          or (graph:sketchops_min_cut_upper:connected and graph:sketchops_result_waiting:bool)
      - record: graph:sketchops_vertices:connected
        expr: max by (graph) (sketchops_vertices) and graph:sketchops_min_cut_lower:connected
      # Only consistent moments move an outage. It keeps its series for up to 10 minutes while no aggregator knows the
      # outages, so that a restart or a takeover does not page again.
      - record: graph:sketchops_outage_vertices:last
        expr: >-
          max by (graph, outage, cause) (sketchops_outage_vertices{graph_alerts!="off"})
          or (
            graph:sketchops_outage_vertices:last and on (graph) last_over_time(sketchops_outages[10m])
            unless on (graph) sketchops_outages
          )
      - record: graph:sketchops_links_unheard:bool
        expr: group by (graph) (sketchops_input_silent == 1 or sketchops_input_returning == 1)
      # A lesser alert would only repeat what these two faults say.
      - record: graph:sketchops_in_trouble:bool
        expr: group by (graph) (graph:sketchops_outage_vertices:last or graph:sketchops_links_unheard:bool)

      # It waits by the outage's age. With `for`, it would end and wait again whenever the cause became better known.
      - alert: SketchopsOutage
        expr: graph:sketchops_outage_vertices:last and ignoring (cause) graph:sketchops_outage_vertices:last offset 10s
        labels: {severity: critical}
        annotations:
          summary: "Outage {{ $labels.outage }} of {{ $labels.graph }}, caused by {{ $labels.cause }}. Vertices cut off: {{ $value }}. `sketchops lookup outages` names them."
      # A vertex that loses its links is an outage, so this is for one that never came.
      - alert: SketchopsVertexIsolated
        expr: graph:sketchops_isolated_vertices:trusted > 0 unless graph:sketchops_in_trouble:bool
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Expected vertices of {{ $labels.graph }} with no link: {{ $value }}. `sketchops results` names them."
      # A min cut rises when a weakly linked vertex is gone, so it is not compared with one of fewer vertices.
      - alert: SketchopsRedundancyFell
        expr: >-
          (
            max by (graph) (sketchops_new_bridges and instance:sketchops_result_trusted:bool) > 0
            or graph:sketchops_min_cut_upper:connected < max_over_time(graph:sketchops_min_cut_lower:connected[1h])
            and graph:sketchops_vertices:connected <= min_over_time(graph:sketchops_vertices:connected[1h])
          )
          unless graph:sketchops_in_trouble:bool
        for: 10s
        labels: {severity: warning}
        annotations:
          summary: "A link of {{ $labels.graph }} has become a bridge, or its min cut has fallen. `sketchops changes` and `sketchops lookup bridges` say more."
      # A watch is asked for by name, so `graph_alerts: "off"` leaves it on. Only consistent moments move its state.
      - alert: SketchopsWatchBroken
        expr: >-
          min by (graph, name) (
            sketchops_watch_holds and ignoring (name) sketchops_standby == 0
            and ignoring (name) time() - sketchops_result_covers_timestamp_seconds < 120
          ) == 0
          unless on (graph) graph:sketchops_links_unheard:bool
        for: 10s
        labels: {severity: warning}
        annotations:
          summary: "The watch {{ $labels.name }} of {{ $labels.graph }} is broken. `sketchops changes --kind watch` says why."

  - name: sketchops-pipeline
    rules:
      # Discovery may drop the target altogether, so a graph counts for an hour after any of its processes was listed.
      - alert: SketchopsAggregatorDown
        expr: >-
          group by (graph) (last_over_time(up{job="sketchops"}[1h]))
          unless max by (graph) (up{job="sketchops", role="aggregator"}) == 1
          or absent_over_time(up{job="sketchops"}[1h])
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No aggregator of {{ $labels.graph }} answers, so nothing watches the graph."
      - alert: SketchopsInputSilent
        expr: min by (graph, topic) (sketchops_input_silent) == 1
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "The input {{ $labels.topic }} of {{ $labels.graph }} has had no record for too long. Check its producer."
      - alert: SketchopsOnlyStandbys
        expr: min by (graph) (sketchops_standby) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Every scraped aggregator of {{ $labels.graph }} stands by, so no alert about the graph can fire."
      - alert: SketchopsPartitionStalled
        expr: max by (graph, partition) (sketchops_partition_stalled) == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Partition {{ $labels.partition }} holds back the answers of {{ $labels.graph }}. `sketchops status` says why."
      - alert: SketchopsResultsInconsistent
        expr: >-
          max by (graph) (sketchops_result_consistent) == 0 and max by (graph) (sketchops_result_complete) == 1
          unless max by (graph) (sketchops_partition_stalled) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.graph }} has had no consistent answer for a minute. `sketchops status` names an unfinished load."
      - alert: SketchopsNoWorkers
        expr: >-
          max by (graph) (up{job="sketchops", role="aggregator"}) == 1
          unless sum by (graph) (sketchops_assigned_partitions) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No worker of {{ $labels.graph }} owns a partition, so new events are not applied."
      - alert: SketchopsResultsStale
        expr: time() - max by (graph) (sketchops_result_timestamp_seconds) >= 120
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "The results of {{ $labels.graph }} were last confirmed {{ $value | humanizeDuration }} ago."
      - alert: SketchopsResultsLagging
        expr: >-
          time() - max by (graph) (sketchops_result_covers_timestamp_seconds) >= 120
          and time() - max by (graph) (sketchops_result_timestamp_seconds) < 120
        for: 10s
        labels: {severity: warning}
        annotations:
          summary: "The results of {{ $labels.graph }} are {{ $value | humanizeDuration }} behind the input."
      # The second half is an aggregator that has not reached the end of its input once since it started.
      - alert: SketchopsResultsIncomplete
        expr: >-
          max by (graph) (sketchops_result_complete) == 0
          or (max by (graph) (sketchops_result_complete) unless max by (graph) (sketchops_result_covers_timestamp_seconds))
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The results of {{ $labels.graph }} lack part of the input. `sketchops status` shows which."
      - alert: SketchopsAnswerUncertain
        expr: >-
          min by (graph) (sketchops_components_certified) == 0 or min by (graph) (sketchops_query_available) == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "An answer about {{ $labels.graph }} is uncertified or unavailable. `sketchops results` says why."
      # increase() misses what a series held at its first scrape: that of a new partition, or of a restarted worker.
      - alert: SketchopsRecordsRejected
        expr: >-
          sum by (graph, reason) (
            increase(sketchops_rejected_total[10m]) > 0
            or (max_over_time(sketchops_rejected_total[10m]) > 0 unless sketchops_rejected_total offset 10m)
            or (sketchops_rejected_total > 0 and on (job, instance) time() - process_start_time_seconds < 600)
          )
        labels: {severity: warning}
        annotations:
          summary: "Records were rejected as {{ $labels.reason }}. They are on the topic {{ $labels.graph }}.rejected."
      - alert: SketchopsRecordsLate
        expr: sum by (graph) (increase(sketchops_late_records_total[5m])) > 0
        for: 6m
        labels: {severity: warning}
        annotations:
          summary: "Records of {{ $labels.graph }} keep arriving late. Check the producers' clocks, or raise worker.lateness."
      - alert: SketchopsMemoryNearLimit
        expr: process_resident_memory_bytes{job="sketchops"} / sketchops_memory_limit_bytes > 0.85
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is at {{ $value | humanizePercentage }} of its memory limit, where it stops."
