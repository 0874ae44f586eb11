name: Single Marking, 5262 on-off calls on a link that supports 3574
duration: 12s
nodes:
  - {name: a, file: nodes/sm-ingress.yaml}
  - name: b
    config:
      pcn: {dscp: [EF], marking: excess}
      ports:
        - {name: west, wire: east}
        - name: east
          meter: {excess: {rate: 124.416Mbit}}
  - {name: c, file: nodes/sm-egress.yaml}
links:
  - {from: a.east, to: b.west, delay: 5ms}
  - {from: b.east, to: c.west, delay: 5ms}
calls:
  - port: a.phones
    src: 192.0.2.0/24
    dst: 198.51.100.0/24
    size: 146 # metered as 160
    initial: 5262
    on: 340ms
    off: 660ms
events:
  - {at: 2s, name: capacity halves, set: {port: b.east, excess: 62.208Mbit}}
