duration: 20s
warmup: 5s
nodes:
  - {name: a, config: {ports: [{name: west, wire: east}, {name: east}]}}
  - {name: b, config: {ports: [{name: west, wire: east}, {name: east, queue: {rate: 10Mbit}}]}}
links: [{from: a.east, to: b.west, delay: 3ms}]
