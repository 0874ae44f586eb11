name: Controlled Load, 155 Mbit/s, on-off calls
duration: 50s
warmup: 10s
nodes:
  - {name: a, file: nodes/cl-ingress.yaml}
  - name: b
    config:
      pcn: {dscp: [EF]}
      ports:
        - {name: west, wire: east}
        - name: east
          meter: {threshold: {rate: 77.5Mbit}, excess: {rate: 96.875Mbit}}
  - {name: c, file: nodes/cl-egress.yaml}
links:
  - {from: a.east, to: b.west, delay: 5ms}
  - {from: b.east, to: c.west, delay: 5ms}
calls:
  - port: a.phones
    src: 192.0.2.0/24
    dst: 198.51.100.0/24
    size: 146 # metered as 160
    on: 340ms
    off: 660ms
    length: 60s
    initial: 3561 # the admissible rate
    arrivals: 296.80 # five times that
