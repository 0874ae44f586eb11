# A label edge router: plain IP on "access", MPLS on VLAN 100 of "core", and an
# Ethernet pseudowire from "circuit". Routed ports answer ARP, ND and ping.
pcn:
  dscp: [EF]

ports:
  - name: access
    device: net_null0
    addresses: [192.0.2.1/24, "2001:db8:1::1/64"]
  - name: core
    device: net_null1
    mtu: 1600 # room for labels
    vlan: 100
    addresses: [10.0.0.1/30]
    meter:
      overhead: 24 # preamble, FCS and inter-frame gap
      threshold: {rate: 400Mbit}
      excess: {rate: 500Mbit}
  - name: circuit
    device: net_null2
    pseudowire: {push: [100, 900], via: 10.0.0.2, control_word: true}

mpls:
  classes:
    - {dscp: [EF], not_pcn: 4, nm: 5, thm: 6, etm: 7}

routes:
  - {prefix: 198.51.100.0/24, push: [100], via: 10.0.0.2} # via finds the port and VLAN
  - {prefix: "2001:db8:2::/48", push: [100, ipv6-explicit-null], via: 10.0.0.2}
  - prefix: 0.0.0.0/0
    paths: # each flow keeps to one of the two gateways
      - {via: 192.0.2.254, weight: 2}
      - {via: 192.0.2.253}
  - {prefix: 203.0.113.0/24, blackhole: true}

labels:
  - {in: 200, pop: ip} # what it exposes is looked up again
  - {in: 901, pop: ethernet, control_word: true, port: circuit}
