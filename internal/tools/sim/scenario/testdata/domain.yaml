# It admits 50 calls of 80 kbit/s, as metered, and supports 62.5.
nodes:
  - name: a
    config:
      pcn: {dscp: [EF]}
      ports:
        - {name: phones, side: outside, wire: east}
        - {name: east, meter: {threshold: {rate: 4Mbit}, excess: {rate: 5Mbit}}}
      ingress:
        max_flows: 1024
        implicit: {rate: 80kbit}
        aggregates: {name: a-c, egress: c, prefixes: [198.51.100.0/24, "2001:db8:2::/64"]}
  - name: c
    config:
      pcn: {dscp: [EF]}
      ports: [{name: west, wire: phones}, {name: phones, side: outside}]
      ingress: {max_flows: 8}
      egress:
        aggregates: {name: a-c, prefixes: [192.0.2.0/24, "2001:db8:1::/64"]}
links: {from: a.east, to: c.west, delay: 5ms}
