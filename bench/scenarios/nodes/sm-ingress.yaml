pcn: {dscp: [EF], marking: excess}
ports:
  - {name: phones, side: outside, wire: east}
  - {name: east}
ingress:
  aggregates:
    - {name: a-c, egress: c, prefixes: [198.51.100.0/24]}
