# Alerts for pcnd. List this file under rule_files, and scrape the daemons as the job "pcnd".
groups:
  - name: pcnd
    rules:
      - alert: PcndDown
        expr: up{job="pcnd"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer; see the daemon's log"
      - alert: PcndWorkerStalled
        expr: rate(pcnd_worker_polls_total[2m]) == 0
        labels: {severity: critical}
        annotations:
          summary: "Worker {{ $labels.worker }} has stopped polling; restart the daemon"
      - alert: PcndLinkDown
        expr: pcnd_port_link_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The link of port {{ $labels.port }} is down"
      - alert: PcndLostContact
        expr: pcnd_ingress_aggregate_lost_contact == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No reports arrive for aggregate {{ $labels.aggregate }}; check its egress and report_to"
      - alert: PcndFlowsTerminated
        expr: increase(pcnd_ingress_aggregate_terminated_flows_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Flows of aggregate {{ $labels.aggregate }} were terminated; look for a failed link or a reroute"
      - alert: PcndExcessTraffic
        expr: >
          sum without (mark) (rate(pcnd_pcn_marked_bytes_total{mark="etm"}[5m]))
          / sum without (mark) (rate(pcnd_pcn_bytes_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "PCN traffic out of {{ $labels.port }} stays over the excess rate; check that the edges act on marks"
      - alert: PcndBlocking
        expr: rate(pcnd_ingress_aggregate_blocked_seconds_total[5m]) > 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Aggregate {{ $labels.aggregate }} blocks new flows most of the time; its path needs more capacity, or its egress is silent"
      - alert: PcndReportsFailing
        expr: rate(pcnd_egress_aggregate_failed_reports_total[5m]) / rate(pcnd_egress_aggregate_reports_total[5m]) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Reports of aggregate {{ $labels.aggregate }} are not taken; the daemon's log says why"
      - alert: PcndFlowTableNearlyFull
        expr: sum without (state) (pcnd_ingress_flows) > 0.9 * pcnd_ingress_max_flows
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The flow table is over 90% full; raise ingress.max_flows"
      - alert: PcndMarkingAlarm
        expr: increase(pcnd_alarm_packets_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Packets raise the alarm {{ $labels.alarm }}; the daemon's log gives the remedy"
      - alert: PcndMissingPackets
        expr: rate(pcnd_port_missed_packets_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Port {{ $labels.port }} loses packets before a worker sees them; add workers or isolate their CPUs"
      - alert: PcndTransmitErrors
        expr: rate(pcnd_port_transmit_errors_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The device of port {{ $labels.port }} fails to send packets; check its link and its peer"
      - alert: PcndDroppingPackets
        expr: rate(pcnd_dropped_packets_total{reason=~"tx_full|no_buffer|no_headroom|pcn_queue_full|control_queue_full"}[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Packets are dropped for want of room: {{ $labels.reason }}"
      - alert: PcndWorkerBusy
        expr: rate(pcnd_worker_busy_seconds_total[5m]) > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Worker {{ $labels.worker }} is over 90% busy; add workers"
      - alert: PcndQueueOverloaded
        expr: rate(pcnd_queue_overload_seconds_total[5m]) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The queue of {{ $labels.port }} is overloaded; look for traffic that ignores congestion"
