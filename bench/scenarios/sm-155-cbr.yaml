name: Single Marking, 155 Mbit/s, constant-rate calls
duration: 50s
warmup: 10s
nodes:
  - {name: a, file: nodes/sm-ingress.yaml}
  - name: b
    config:
      pcn: {dscp: [EF], marking: excess}
      ports:
        - {name: west, wire: east}
        - name: east
          meter: {excess: {rate: 77.5Mbit}}
  - {name: c, file: nodes/sm-egress.yaml}
links:
  - {from: a.east, to: b.west, delay: 5ms}
  - {from: b.east, to: c.west, delay: 5ms}
calls:
  - port: a.phones
    src: 192.0.2.0/24
    dst: 198.51.100.0/24
    size: 146 # metered as 160
    length: 60s
    initial: 1210 # the admissible rate
    arrivals: 100.91 # five times that
