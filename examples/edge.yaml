# One edge of a PCN domain: the ingress towards site-b, and the egress from it.
# Calls cross in a tunnel, so the hosts' own ECN survives. Run alone, it hears no
# reports from site-b, and so refuses new flows after 3 s.
node: site-a
api:
  listen: 127.0.0.1:7070 # reports arrive here; off loopback, add TLS and a token

pcn:
  dscp: [EF]

ports:
  - name: access
    device: net_null0
    side: outside
    addresses: [192.0.2.1/24]
  - name: core
    device: net_null1
    mtu: 1520 # room for the outer header
    addresses: [10.0.0.1/30]
    meter:
      threshold: {rate: 40Mbit} # above this, new calls are blocked
      excess: {rate: 50Mbit} # above this, calls are ended

tunnels:
  - {name: site-b, local: 10.0.0.1, remote: 10.0.9.1}
routes:
  - {prefix: 198.51.100.0/24, tunnel: site-b, via: 10.0.0.2}

ingress:
  flows:
    - {src: 192.0.2.10, proto: udp, dst_port: 6000, rate: 2Mbit} # always admitted
  implicit: {rate: 100kbit} # any other flow with EF asks by sending
  aggregates:
    - {name: a-to-b, egress: site-b, prefixes: [198.51.100.0/24]}

egress:
  aggregates:
    - {name: b-to-a, tunnels: [site-b], report_to: "http://127.0.0.1:7071"}
